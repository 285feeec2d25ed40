"""A FactorModel from what the core's learner has found."""

from dataclasses import replace

import numpy as np

from edgecore.common.checks import Floats
from edgecore.model.dense import Model
from edgecore.model.factors import NO_LIMITS, FactorModel
from edgecore.model.kinds import Warp


def model_of_arrays(arrays: dict[str, Floats], layout: Model) -> FactorModel:
    """`layout` is any model of the same sensors."""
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
        habits=arrays["habits"],
        warp=warps.get(None),
        sensors=layout.sensors,
        devices=layout.devices,
        kinds={name: replace(kind, warp=warps[name]) for name, kind in layout.kinds.items()},
        unknown=[n for n, flag in zip(layout.sensors, arrays["unknown"][0], strict=True) if flag],
        step=layout.step,
    )
