"""A log made ready for fitting: cleaned, with its gaps filled, and its flaws reported."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgecore import InputError, ModelWarning, Warp
from edgecore.checks import Floats
from edgecore.fitting import cleaning
from edgecore.fitting.gaps import fill_gaps
from edgecore.logs import Log

MOST_SENSORS = 500
FEWEST_ROWS = 24
_MOST_STATES = 216
_ENOUGH_COMPLETE_ROWS = 0.2
_SAME_SERIES = 1 - 1e-12


def states_a_sensor(sensors: int) -> int:
    """Small sites get rich models, and large ones models that a gateway can still run."""
    return int(np.clip(_MOST_STATES // sensors, 2, 6))


@dataclass(frozen=True, eq=False)
class Readings:
    log: Log
    filled: Floats  # T×N, what models are fitted to; a row is full or, in an outage, empty
    polled: Floats  # T×N, what a poll returns in a trial
    steady: Floats  # T×N, the same without glitches
    truth: Floats  # T×N, what a trial is scored against
    loss: Floats  # N
    warp: Warp | None  # the warp worth trying
    scattered: bool  # most cells are drawn, not read
    glitches: int


def _warn(log: Log, columns: NDArray[np.bool_], flaw: str) -> None:
    names = [repr(name) for name, flagged in zip(log.names, columns, strict=True) if flagged]
    if names:
        warnings.warn(f"{log.source}: {', '.join(names)}: {flaw}", ModelWarning, stacklevel=3)


def _report_flaws(log: Log, clean: Floats, healthy: NDArray[np.bool_], filled: Floats) -> None:
    count = np.isfinite(clean).sum(axis=0)
    guess = "the model can only guess how it moves"
    _warn(log, count == 0, f"no readings to fit from, so {guess}")
    _warn(log, ~healthy & (count > 0) & (count < 4), f"too few readings, so {guess}")
    _warn(log, ~healthy & (count >= 4), f"never changes, so {guess}. Is it stuck?")
    rows = filled[np.isfinite(filled).all(axis=1)][:, healthy]
    copies, odd = np.zeros((2, len(healthy)), dtype=bool)
    likeness = np.atleast_2d(np.corrcoef(((rows - rows.mean(axis=0)) / rows.std(axis=0)).T))
    copies[healthy] = np.tril(np.abs(likeness) > _SAME_SERIES, -1).any(axis=1)
    _warn(log, copies, "a copy of an earlier column. Leave it out with --columns")
    odd[healthy] = np.abs(np.log10(rows.std(axis=0) / np.median(rows.std(axis=0)))) > 2
    _warn(log, odd, "varies on a scale far from the others'. Is it in the same unit?")


def check_sensor_count(log: Log) -> None:
    if len(log.names) > MOST_SENSORS:
        raise InputError(
            f"{log.source}: {len(log.names)} sensors, and a model takes at most {MOST_SENSORS}: "
            "choose some with --columns"
        )


def _check_size(log: Log, clean: Floats) -> None:
    rows = int(np.isfinite(clean).any(axis=1).sum())
    if rows < FEWEST_ROWS:
        raise InputError(
            f"{log.source}: {rows} rows to fit from, and a model needs at least {FEWEST_ROWS}: "
            "bring a longer log, or use a shorter --step"
        )
    if not cleaning.varies(clean).any():
        raise InputError(
            f"{log.source}: no sensor's readings change, so there is nothing to fit: "
            "bring a longer log, or choose other --columns"
        )


def _fill(clean: Floats, healthy: NDArray[np.bool_], warp: Warp | None) -> Floats:
    values, most = clean[:, healthy], states_a_sensor(int(healthy.sum()))
    good = warp.inverse(fill_gaps(warp.forward(values), most)) if warp else fill_gaps(values, most)
    good = np.where(np.isfinite(values) & np.isfinite(good), values, good)
    filled = np.empty_like(clean)
    filled[:, healthy] = good
    for column in np.flatnonzero(~healthy):
        seen = clean[np.isfinite(clean[:, column]), column]
        filled[:, column] = np.median(seen) if len(seen) else np.nanmedian(good)
    filled[~np.isfinite(good).all(axis=1)] = np.nan
    return filled


def prepare(log: Log) -> Readings:
    clean = cleaning.without_glitches(log.values)
    _check_size(log, clean)
    healthy = cleaning.varies(clean)
    shape = cleaning.choose_warp(clean)
    warp = Warp(*shape) if shape else None
    filled = _fill(clean, healthy, warp)
    _report_flaws(log, clean, healthy, filled)
    live = np.isfinite(filled).all(axis=1)
    known = np.isfinite(clean[live][:, healthy])
    scattered = bool(known.mean() <= 0.5)
    real = np.where(healthy, clean, filled)
    complete = known.all(axis=1).mean() >= _ENOUGH_COMPLETE_ROWS
    return Readings(
        log=log,
        filled=filled,
        polled=filled if scattered else np.where(healthy, log.values, filled),
        steady=filled if scattered else real,
        truth=real if complete and not scattered else filled,
        loss=np.zeros(len(healthy))
        if scattered
        else (1 - np.isfinite(real[live]).mean(0)).clip(0, 0.5),
        warp=warp,
        scattered=scattered,
        glitches=int(np.isfinite(log.values).sum() - np.isfinite(clean).sum()),
    )
