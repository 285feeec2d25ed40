"""The factor model that the engine's own learner makes of a log."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edgecore import FactorModel, Model, Scenario, Warp, _core
from edgecore.common.checks import Floats
from edgecore.engine import native
from edgecore.logs import Log
from edgecore.model.factors import NO_LIMITS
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
    return _as_model(learner.arrays(), layout).replace(tuning=learned_tuning(site.round_slots))


def _as_model(arrays: dict[str, Floats], layout: Model) -> FactorModel:
    units = arrays["units"][:, None]
    origins, scales, *limits = arrays["warps"]
    warps = {
        layout.kind_names.get(name): Warp(origin, scale) if scale > 0 else None
        for name, origin, scale in zip(layout.sensors, origins, scales, strict=True)
    }
    return FactorModel(
        arrays["shared_transition"],
        arrays["shared_noise"],
        arrays["loadings"].T * units,
        arrays["own_transition"],
        arrays["own_noise"].T * units**2,
        own_readout=arrays["own_readout"],
        shared_spread=arrays["shared_spread"],
        own_spread=arrays["own_spread"].T * units**2,
        sensor_noise=arrays["sensor_noise"],
        level=arrays["baseline"][0],
        cycle=arrays["baseline"][1:],
        period=float(arrays["period"]),
        adapts=True,
        limits=np.transpose(limits).clip(*NO_LIMITS),
        grid=arrays["grids"].T,
        warp=warps.get(None),
        sensors=layout.sensors,
        devices=layout.devices,
        kinds={name: replace(kind, warp=warps[name]) for name, kind in layout.kinds.items()},
        unknown=[n for n, flag in zip(layout.sensors, arrays["unknown"][0], strict=True) if flag],
        step=layout.step,
    )
