"""A factor filter's belief as a dense mean and covariance. csrc/filter/belief.hpp has its form."""

from collections.abc import Mapping

import numpy as np

from edgecore.common.checks import Floats
from edgecore.model.factors import FactorModel

Fields = Mapping[str, Floats]


def _belief(model: FactorModel, fields: Fields) -> tuple[Fields, Floats]:
    """Its fields, and each state's unit. The learner may have taken the model over."""
    prefix, units = "belief.", model.units
    if len(fields["belief.sensors.own_means"]) != model.own_noise.size:
        prefix, units = "learning.belief.", fields["learning.model.sensors.units"]
    own = {n.removeprefix(prefix): v for n, v in fields.items() if n.startswith(prefix)}
    shared = np.full(len(model.shared_noise), model.shared_unit)
    return own, np.append(shared, np.repeat(units, len(model.own_readout)))


def _root(belief: Fields) -> Floats:
    """States × the errors that the sensors share."""
    both = np.append(belief["shared_root"], belief["sensors.own_roots"])
    return both.reshape(-1, len(belief["shift"]))


def dense_mean(model: FactorModel, fields: Fields) -> Floats:
    belief, units = _belief(model, fields)
    means = np.append(belief["shared_mean"], belief["sensors.own_means"])
    return np.asarray(units * (means + _root(belief) @ belief["shift"]))


def dense_covariance(model: FactorModel, fields: Fields) -> Floats:
    belief, units = _belief(model, fields)
    covariance, own = model.dense_zeros(model.states), len(model.own_readout)
    firsts = np.arange(len(model.shared_noise), model.states, own)[:, None]
    rows, columns = (firsts + indices for indices in np.tril_indices(own))
    blocks = belief["sensors.own_blocks"].reshape(rows.shape)
    covariance[rows, columns] = covariance[columns, rows] = blocks
    root = _root(belief) @ belief["turn"].reshape(len(belief["shift"]), -1)
    return np.asarray(
        (covariance + root @ root.T) * np.outer(units, units) * np.exp(belief["doubt"])
    )
