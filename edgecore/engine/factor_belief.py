"""A factor filter's belief as a dense mean and covariance. csrc/filter/belief.hpp has its form."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edgecore.common.checks import Floats
from edgecore.model.factors import FactorModel

Fields = Mapping[str, Floats]


class Belief(NamedTuple):
    fields: Fields
    units: Floats
    """Of each sensor's own states."""
    offsets: Floats | float = 0.0
    """To add to each sensor's first own state, where the model counts from another level."""

    def state_units(self, model: FactorModel) -> Floats:
        shared = np.full(len(model.shared_noise), model.shared_unit)
        return np.append(shared, np.repeat(self.units, len(model.own_readout)))


def belief_of(fields: Fields, part: str, units: Floats) -> Belief:
    prefix = f"{part}belief."
    return Belief(
        {n.removeprefix(prefix): v for n, v in fields.items() if n.startswith(prefix)}, units
    )


def _root(belief: Fields) -> Floats:
    """States × the errors that the sensors share."""
    both = np.append(belief["shared_root"], belief["sensors.own_roots"])
    return both.reshape(-1, len(belief["shift"]))


def dense_mean(model: FactorModel, held: Belief) -> Floats:
    belief, units = held.fields, held.state_units(model)
    means = np.append(belief["shared_mean"], belief["sensors.own_means"])
    found = np.asarray(units * (means + _root(belief) @ belief["shift"]))
    found[len(model.shared_noise) :: len(model.own_readout)] += held.offsets
    return found


def dense_covariance(model: FactorModel, held: Belief) -> Floats:
    belief, units = held.fields, held.state_units(model)
    covariance, own = model.dense_zeros(model.states), len(model.own_readout)
    firsts = np.arange(len(model.shared_noise), model.states, own)[:, None]
    rows, columns = (firsts + indices for indices in np.tril_indices(own))
    blocks = belief["sensors.own_blocks"].reshape(rows.shape)
    covariance[rows, columns] = covariance[columns, rows] = blocks
    root = _root(belief) @ belief["turn"].reshape(len(belief["shift"]), -1)
    return np.asarray(
        (covariance + root @ root.T) * np.outer(units, units) * np.exp(belief["doubt"])
    )
