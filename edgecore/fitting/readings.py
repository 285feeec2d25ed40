"""A log made ready for fitting: cleaned, with its gaps filled, and its flaws reported."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgecore import InputError, Model, ModelWarning, Warp
from edgecore.common.checks import Floats
from edgecore.errors import first_few
from edgecore.fitting import cleaning
from edgecore.fitting.gaps import fill_gaps
from edgecore.logs import Log
from edgecore.logs.stuck import without_stuck

FEWEST_ROWS = 24
_MOST_STATES = 216
_MOST_NAMED = 20
_ENOUGH_COMPLETE_ROWS = 0.2
_SAME_SERIES = 1 - 1e-12


def states_a_sensor(sensors: int) -> int:
    """Small sites get rich models, and large ones models that a gateway can still run."""
    return int(np.clip(_MOST_STATES // sensors, 2, 6))


@dataclass(frozen=True, eq=False)
class Readings:
    """A log in the forms that a fit needs."""

    log: Log
    layout: Model  # its devices and kinds, each with the warp worth trying
    filled: Floats  # T×N, what models are fitted to; a row is full or, in an outage, empty
    polled: Floats  # T×N, what a poll returns in a trial
    steady: Floats  # T×N, the same without glitches
    truth: Floats  # T×N, what a trial is scored against
    loss: Floats  # N
    scattered: bool  # most cells are drawn, not read


def kind_columns(layout: Model) -> dict[str | None, NDArray[np.bool_]]:
    """The sensors of each kind. Those of no named kind are under None."""
    kinds = [layout.kind_names.get(name) for name in layout.sensors]
    return {kind: np.array([each == kind for each in kinds]) for kind in dict.fromkeys(kinds)}


def warped(layout: Model, values: Floats, *, back: bool = False) -> Floats:
    """A copy of T×N `values`, each under the warp of its kind or, with `back`, its inverse."""
    result = np.array(values)
    for kind, columns in kind_columns(layout).items():
        if warp := layout.kinds[kind].warp if kind else layout.warp:
            result[:, columns] = (warp.inverse if back else warp.forward)(values[:, columns])
    return result


def typical_of_kind(layout: Model, values: Floats, known: NDArray[np.bool_]) -> Floats:
    """For each sensor, the median over the `known` sensors of its kind, or else over all known."""
    typical = np.full(len(values), np.median(values[known]))
    for columns in kind_columns(layout).values():
        if (columns & known).any():
            typical[columns] = np.median(values[columns & known])
    return typical


def _warn(log: Log, columns: NDArray[np.bool_], flaw: str) -> None:
    names = [repr(name) for name, flagged in zip(log.names, columns, strict=True) if flagged]
    if names:
        message = f"{log.source}: {first_few(names, _MOST_NAMED)}: {flaw}"
        warnings.warn(message, ModelWarning, stacklevel=3)


def _report_flaws(log: Log, layout: Model, healthy: NDArray[np.bool_], filled: Floats) -> None:
    rows = filled[np.isfinite(filled).all(axis=1)][:, healthy]
    copies, odd = np.zeros((2, len(healthy)), dtype=bool)
    likeness = np.atleast_2d(np.corrcoef(((rows - rows.mean(axis=0)) / rows.std(axis=0)).T))
    copies[healthy] = np.tril(np.abs(likeness) > _SAME_SERIES, -1).any(axis=1)
    _warn(log, copies, "a copy of an earlier column. Leave it out with --columns")
    spreads = np.ones(len(healthy))
    spreads[healthy] = rows.std(axis=0)
    odd[healthy] = (
        np.abs(np.log10(spreads / typical_of_kind(layout, spreads, healthy)))[healthy] > 2
    )
    _warn(log, odd, "varies on a scale far from the others'. Is it in the same unit?")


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


def _fill(layout: Model, clean: Floats, healthy: NDArray[np.bool_]) -> Floats:
    filled = warped(layout, clean)
    filled[:, healthy] = fill_gaps(filled[:, healthy], states_a_sensor(int(healthy.sum())))
    filled = warped(layout, filled, back=True)
    outage = ~np.isfinite(filled[:, healthy]).all(axis=1)
    filled = np.where(np.isfinite(clean), clean, filled)
    levels = np.zeros(len(healthy))
    levels[healthy] = np.nanmedian(filled[:, healthy], axis=0)
    levels = typical_of_kind(layout, levels, healthy)
    for column in np.flatnonzero(~healthy):
        seen = clean[np.isfinite(clean[:, column]), column]
        filled[:, column] = np.median(seen) if len(seen) else levels[column]
    filled[outage] = np.nan
    return filled


def _with_warps(layout: Model, clean: Floats, healthy: NDArray[np.bool_]) -> Model:
    warps: dict[str | None, Warp] = {}
    for kind, columns in kind_columns(layout).items():
        if healthy[columns].any() and (shape := cleaning.choose_warp(clean[:, columns])):
            warps[kind] = Warp(*shape)
    kinds = {name: replace(kind, warp=warps.get(name)) for name, kind in layout.kinds.items()}
    return layout.replace(warp=warps.get(None), kinds=kinds)


def cleaned(log: Log) -> tuple[Floats, int]:
    """The readings less their glitches and stuck stretches, and the number of glitches."""
    steady = cleaning.without_glitches(log.values)
    clean = without_stuck(steady)
    _check_size(log, clean)
    return clean, int(np.isfinite(log.values).sum() - np.isfinite(steady).sum())


def report_flat_sensors(log: Log, clean: Floats) -> None:
    count, healthy = np.isfinite(clean).sum(axis=0), cleaning.varies(clean)
    guess = "the model can only guess how it moves"
    _warn(log, count == 0, f"no readings to fit from, so {guess}")
    _warn(log, ~healthy & (count > 0) & (count < 4), f"too few readings, so {guess}")
    _warn(log, ~healthy & (count >= 4), f"never changes, so {guess}. Is it stuck?")


def prepare(log: Log, layout: Model, clean: Floats) -> Readings:
    """`layout` is any model with the log's sensors, in their devices and kinds."""
    healthy = cleaning.varies(clean)
    layout = _with_warps(layout, clean, healthy)
    filled = _fill(layout, clean, healthy)
    _report_flaws(log, layout, healthy, filled)
    live = np.isfinite(filled).all(axis=1)
    known = np.isfinite(clean[live][:, healthy])
    scattered = bool(known.mean() <= 0.5)
    real = np.where(healthy, clean, filled)
    # If the complete rows all lay in one season, that season alone would choose the model.
    thirds = np.array_split(known.all(axis=1), 3)
    complete = min(third.mean() for third in thirds if len(third)) >= _ENOUGH_COMPLETE_ROWS
    return Readings(
        log=log,
        layout=layout,
        filled=filled,
        polled=filled if scattered else np.where(healthy, log.values, filled),
        steady=filled if scattered else real,
        truth=real if complete and not scattered else filled,
        loss=np.zeros(len(healthy))
        if scattered
        else (1 - np.isfinite(real[live]).mean(0)).clip(0, 0.5),
        scattered=scattered,
    )
