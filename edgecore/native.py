"""Translates the library's objects into the C++ core's."""

import dataclasses

import numpy as np

from edgecore import _core
from edgecore.checks import Floats
from edgecore.clients import Client
from edgecore.model import Model
from edgecore.queries import Query
from edgecore.timing import AboutEvery, Every, MarkovTiming, Timing
from edgecore.tuning import Tuning


def dynamics(model: Model) -> tuple[list[Floats], list[Floats]]:
    """The model's transitions and noises, as two lists of one length."""
    shape = (-1, len(model.mean), len(model.mean))
    transitions, noises = np.broadcast_arrays(model.transition, model.process_noise)
    return list(transitions.reshape(shape)), list(noises.reshape(shape))


def model(source: Model) -> _core.Model:
    transitions, noises = dynamics(source)
    return _core.Model(
        transitions=transitions,
        noises=noises,
        observation=source.observation,
        readout=source.readout,
        sensor_noise=source.sensor_noise.tolist(),
        loss=source.loss.tolist(),
        mean=source.mean.tolist(),
        covariance=source.covariance,
        baseline=np.vstack([source.level, *([] if source.cycle is None else source.cycle)]),
        warp_origin=source.warp.origin if source.warp else 0,
        warp_scale=source.warp.scale if source.warp else 0,
        step=source.step or 0,
    )


def tuning(source: Tuning) -> _core.Tuning:
    settings = _core.Tuning()
    for field in dataclasses.fields(source):
        if field.name != "interval_scale":
            setattr(settings, field.name, getattr(source, field.name))
    return settings


def query(source: Query, site: Model) -> _core.Query:
    return _core.Query(
        kind=_core.QueryKind["QUANTILE" if source.kind == "median" else source.kind.upper()],
        members=source.members(site.quantities),
        low=source.low,
        high=source.high,
        level=source.level,
        interval_scale=site.tuning.interval_scale.get(source.kind, 1.0),
        function=source.function,
    )


def timing(source: Timing, step: float | None) -> _core.Timing:
    if isinstance(source, Every):
        return _core.Timing(_core.TimingKind.EVERY, *source.slots(step))
    if isinstance(source, AboutEvery):
        return _core.Timing(_core.TimingKind.MEMORYLESS, source.slots(step))
    if isinstance(source, MarkovTiming):
        flags = [float(state in source.querying) for state in range(len(source.start))]
        return _core.Timing.markov(source.transition, flags, source.start.tolist())
    return _core.Timing(_core.TimingKind.LEARNED)


def client(source: Client, site: Model) -> _core.Client:
    return _core.Client(
        query(source.query, site),
        timing(source.timing, site.step),
        source.weight,
        -1 if source.tolerance is None else source.tolerance,
    )
