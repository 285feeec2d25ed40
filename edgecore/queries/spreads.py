"""Each point's spread, which is the unit of its errors in the cost of `each`."""

from weakref import WeakKeyDictionary

import numpy as np

from edgecore.common.checks import Floats
from edgecore.model import Model
from edgecore.model.factors import FactorModel
from edgecore.model.steps import repeat

_DOUBLINGS = 10
_SLOTS = 2**_DOUBLINGS  # a random walk has no spread but that of some stretch of time
_ROUNDING = 1e-9  # of a point's size
_UNSTABLE = 1e4  # the growth of a state, past which its later spread would hide any error
_FORGOTTEN = 1e-50  # of a state's start; smaller numbers would soon be denormal, and slow
_known: WeakKeyDictionary[Model, Floats] = WeakKeyDictionary()  # a fit makes many engines of each


def spreads_in_log(values: Floats) -> Floats:
    """Each column's standard deviation. A constant's is infinite, so that it costs nothing."""
    known = np.isfinite(values)
    counts = np.maximum(known.sum(axis=0), 1)
    means = np.where(known, values, 0).sum(axis=0) / counts
    deviations = np.sqrt((np.where(known, values - means, 0) ** 2).sum(axis=0) / counts)
    return np.where(deviations > _ROUNDING * np.abs(means), deviations, np.inf)


def spreads_in_model(model: Model) -> Floats:
    """Each quantity's standard deviation in the long run, or 1 if the model gives it none."""
    if model not in _known:
        _known[model] = _spreads(model)
    return _known[model]


def _spreads(model: Model) -> Floats:
    with np.errstate(all="ignore"):
        is_factored = isinstance(model, FactorModel)
        variances = (
            _factor_variances(model) if isinstance(model, FactorModel) else _variances(model)
        )
        centres = model.level if is_factored else model.readout @ (model.mean + model.level)
        if model.cycle is not None:
            waves = model.cycle if is_factored else model.cycle @ model.readout.T
            variances = variances + (waves**2).sum(axis=0) / 2
        spreads = np.sqrt(variances)
        for n, name in enumerate(model.quantities):
            kind = model.kind_names.get(name)
            if warp := model.warp if kind is None else model.kinds[kind].warp:
                spreads[n] *= np.cosh(centres[n] / warp.scale)
    return np.where((spreads > 1e-100) & (spreads < 1e100), spreads, 1.0)


def _variances(model: Model) -> Floats:
    shape = -1, model.states, model.states
    stacks = np.broadcast_arrays(model.transition, model.process_noise)
    steps = list(zip(*(stack.reshape(shape) for stack in stacks), strict=True))
    transition, noise = repeat(steps, 1) if len(steps) > 1 else steps[0]
    for _ in range(_DOUBLINGS - len(steps).bit_length() + 1):
        if np.abs(transition).max() > _UNSTABLE:
            break
        noise = transition @ noise @ transition.T + noise
        transition = transition @ transition
        transition[np.abs(transition) < _FORGOTTEN] = 0
    covariance = transition @ model.covariance @ transition.T + noise
    return np.asarray((model.readout @ covariance * model.readout).sum(axis=1))


def _factor_variances(model: FactorModel) -> Floats:
    shared_step = model.shared_transition, np.diag(model.shared_noise)
    transition, noise = repeat([shared_step], _SLOTS)
    shared = transition * model.shared_spread @ transition.T + noise
    variances = (model.loadings @ shared * model.loadings).sum(axis=1)
    # The sensors share their own states' transition, so each state's noise is followed once.
    for state, source in enumerate(np.eye(len(model.own_readout))):
        transition, noise = repeat([(model.own_transition, np.diag(source))], _SLOTS)
        variances += model.own_readout @ noise @ model.own_readout * model.own_noise[:, state]
        variances += (model.own_readout @ transition @ source) ** 2 * model.own_spread[:, state]
    return np.asarray(variances)
