"""A model for a slot of another length."""

import math
import warnings

import numpy as np

from edgecore.common.checks import Floats
from edgecore.common.durations import format_duration
from edgecore.errors import InputError, ModelWarning
from edgecore.model.dense import Model
from edgecore.model.factors import FactorModel
from edgecore.model.steps import Step, repeat

__all__ = ["rescale"]

_FRACTION_BITS = 14  # a slot is met to one part in 2¹⁴
_MOST_ROUNDS = 2000
_NEGATIVE_NOISE = 0.05  # the share of the noise that may be clipped away
_FAR_FINER = 20
_LARGEST_GROWTH = 1e9
_LEAST_DECAY = 1e-3  # a state that keeps nothing has no half step


def _halve(step: Step) -> Step:
    """The step that gives `step` when taken twice."""
    transition, noise = step
    root, inverse = transition, np.eye(len(transition))
    for _ in range(_MOST_ROUNDS):  # Denman and Beavers: it needs no eigenvectors
        before = root
        root, inverse = (root + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(root)) / 2
        if np.abs(root - before).max() < 1e-11 * np.abs(root).max():
            break
    half = noise / 2
    scale = np.sqrt(np.outer(noise.diagonal(), noise.diagonal())) + 1e-12 * np.abs(noise).max()
    for _ in range(_MOST_ROUNDS):
        missing = noise - half - root @ half @ root.T
        half = half + missing / 2
        if np.all(np.abs(missing) <= 1e-11 * scale):
            return root, half
    raise np.linalg.LinAlgError("no half step")


def _power(step: Step, times: float) -> Step:
    halvings = 0
    while abs(times - round(times)) > times / 2**_FRACTION_BITS:
        times, halvings = 2 * times, halvings + 1
    if halvings:
        roots = np.linalg.eigvals(step[0])
        if np.any((np.abs(roots.imag) < 1e-9) & (roots.real < 1e-9)):
            raise np.linalg.LinAlgError("a root at or below zero")
    for _ in range(halvings):
        step = _halve(step)
    total = repeat([step], round(times))
    if np.abs(total[0]).max() > _LARGEST_GROWTH:
        raise FloatingPointError
    return total


def _without_negative_variance(noise: Floats) -> Floats:
    scale = np.sqrt(np.abs(noise.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh((noise + noise.T) / 2 / np.outer(scale, scale))
    if -values.clip(max=0).sum() > _NEGATIVE_NOISE * values.clip(min=0).sum():
        raise np.linalg.LinAlgError("negative noise")
    root = scale[:, None] * vectors * np.sqrt(values.clip(min=0))
    return np.asarray(root @ root.T)


def _independent_power(transition: Floats, times: float) -> Step:
    """The transition, and the variances that each noise of variance 1 comes to, in rows.

    A factor model's noises are independent, so what they would come to share is dropped.
    """
    fades_at_once = np.diag(~transition.any(axis=0) & ~transition.any(axis=1))
    transition = np.where(fades_at_once, _LEAST_DECAY, transition)
    steps = [_power((transition, np.diag(unit)), times) for unit in np.eye(len(transition))]
    return steps[0][0], np.array([noise.diagonal().clip(min=0) for _, noise in steps])


def _dynamics(model: Model, times: float) -> dict[str, Floats]:
    if not isinstance(model, FactorModel):
        transition, noise = _power((model.transition, model.process_noise), times)
        return {"transition": transition, "process_noise": _without_negative_variance(noise)}
    shared, shared_noises = _independent_power(model.shared_transition, times)
    own, own_noises = _independent_power(model.own_transition, times)
    return {
        "shared_transition": shared,
        "shared_noise": model.shared_noise @ shared_noises,
        "own_transition": own,
        "own_noise": model.own_noise @ own_noises,
    }


def rescale(model: Model, step: float) -> Model:
    """The same process, seen every `step` seconds. A model with no step of its own takes this one.

    The age cap stays as it is: it counts slots, and a round of polls takes as many as before.
    """
    if not 0 < step < math.inf:
        raise InputError(f"a slot must be longer than zero, not {step} s")
    if model.step is None or math.isclose(step, model.step, rel_tol=1e-9):
        return model if model.step is not None else model.replace(step=step)
    old, new = format_duration(model.step), format_duration(step)
    refusal = f"the model has a step of {old} and cannot be rescaled to a slot of {new}"
    if model.stacked:
        raise InputError(
            f"{refusal}: its {model.stacked[0]} is a stack, with an entry for each slot. "
            f"Use a slot of {old}, or write the stack for the new one"
        )
    try:
        with np.errstate(over="raise", invalid="raise"):
            dynamics = _dynamics(model, step / model.step)
    except FloatingPointError:
        raise InputError(f"{refusal}: it grows without bound. Use a shorter slot") from None
    except np.linalg.LinAlgError:
        raise InputError(
            f"{refusal}: it holds changes too fast for its step, and says nothing of the time "
            f"between steps. Use a slot that is a multiple of {old}, or fit again with --slot {new}"
        ) from None
    if model.step > _FAR_FINER * step:
        warnings.warn(
            f"the model has a step of {old}, and has never seen changes as quick as a slot of "
            f"{new}: fit again once the gateway has recorded some days",
            ModelWarning,
            stacklevel=2,
        )
    return model.replace(**dynamics, step=step)
