"""The factor model that the engine's own learner makes of a log."""

from collections.abc import Callable

import numpy as np

from edgecore import FactorModel, Scenario, _core
from edgecore.engine import native
from edgecore.logs import Log
from edgecore.model.learned import model_of_arrays
from edgecore.model.tuning import learned_tuning

_USUAL_STEPS = 10_000
_STEPS_A_SENSOR = 8  # on a large site; a step looks at 16 sensors
_READINGS_A_STEP = 3  # more steps than that find nothing new in a short log
_PARTS = 4  # between reports of progress


def learn_model(
    site: Scenario, log: Log, progress: Callable[[float], None] = lambda share: None
) -> FactorModel:
    """A model for `site`'s sensors and slot. The log's gaps may be anywhere."""
    layout = site.model
    # Without dates, the gateway could not tell where in a cycle it is.
    learner = _core.LogLearner(
        native.model(layout if log.start is not None else layout.replace(step=None)),
        log.values,
        log.start or 0.0,
        log.step / (layout.step or log.step),
        site.round_slots,
        site.seed,
    )
    steps = max(_USUAL_STEPS, _STEPS_A_SENSOR * len(layout.sensors))
    steps = min(steps, max(int(np.isfinite(log.values).sum()) // _READINGS_A_STEP, 400))
    for part in range(_PARTS):
        learner.run(steps // _PARTS)
        progress((part + 1) / _PARTS)
    return model_of_arrays(learner.arrays(), layout).replace(
        tuning=learned_tuning(site.round_slots)
    )
