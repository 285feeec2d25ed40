"""Beliefs of many kinds, and how far the engine's answers about them are from an oracle's."""

import numpy as np

from edgecore import Warp
from edgecore.scenarios import published_model

from support.oracles import (
    QUERIES,
    after_polls,
    in_other_units,
    random_covariance,
    random_model,
)


def _plain(rng, **changes):
    return random_model(rng, 6, 6, observation=None, **changes)


def _warped(rng):
    return _plain(rng, warp=Warp(3.0, 6.0), level=rng.uniform(2, 9, 6))


def _two_blocks(rng):
    both = np.hstack([np.eye(5), np.eye(5)])
    return random_model(rng, 10, 5, "sparse", observation=both, readout=both)


MODELS = {
    "published": lambda rng: published_model(),
    "hidden": lambda rng: random_model(rng, 7, 4),
    "readout": lambda rng: random_model(rng, 8, 5, readout=rng.normal(size=(6, 8))),
    "blocks": _two_blocks,
    "singular": lambda rng: random_model(rng, 3, 4, readout=rng.normal(size=(7, 3))),
    "exact sensors": lambda rng: _plain(rng, sensor_noise=0),
    "common factor": lambda rng: _plain(
        rng, transition=0.95 * np.eye(6), process_noise=1 + 0.01 * random_covariance(rng, 6)
    ),
    "cycle": lambda rng: _plain(rng, cycle=rng.normal(size=(4, 6)), level=20, step=3000),
    "warped": _warped,
    "tiny units": lambda rng: in_other_units(_plain(rng), 1e-9),
    "huge units": lambda rng: in_other_units(_plain(rng), 1e12),
    "far offset": lambda rng: in_other_units(_plain(rng), 0.01, 1e6),
    "warped, small": lambda rng: in_other_units(_warped(rng), 1e-6, 1e-3),
}


class Case:
    """One belief, in an engine and in the oracle, with every kind of query over it."""

    def __init__(self, kind, seed, subset=False, **options):
        self.rng = np.random.default_rng(seed)
        model = MODELS[kind](self.rng)
        self.engine, self.oracle = after_polls(model, self.rng, 12 + seed % 17, **options)
        self.members = slice(1, None, 2) if subset else slice(None)
        self.of = f" of {', '.join(model.quantities[self.members])}" if subset else ""
        typical = self.oracle.sample(self.rng, 100)[:, self.members]
        self.low, self.high = map(float, np.quantile(typical, [0.45, 0.85]))

    def queries(self):
        for text, function in QUERIES.items():
            yield (
                text.format(low=self.low, high=self.high) + self.of,
                lambda q, function=function: function(q[..., self.members], self.low, self.high),
            )

    def answer_errors(self, samples):
        """By query: the value's error in sigmas, the MSE's relative error, and by how much the
        chance beyond either end of the interval misses 5%."""
        quantities = self.oracle.sample(self.rng, samples)
        for text, function in self.queries():
            answer, truths = self.engine.estimate(text), function(quantities)
            mse = truths.var(axis=0).mean()
            if text.startswith("count"):
                mse = max(mse, 0.05)  # a rare crossing's chance is not known to a few per cent
                mse_error = abs(answer.mse - truths.var()) / mse
            else:
                mse_error = abs(answer.mse / mse - 1)
            # An end is found to 1/1024 of the samples' range, and a count's is a whole number.
            step = 1 if text.startswith("count") else 0.015 * mse**0.5
            misses = [
                np.maximum((beyond > 1e-5 * step).mean(0) - 0.05, 0.05 - (beyond > -step).mean(0))
                for beyond in (answer.low - truths, truths - answer.high)
            ]
            value_error = np.abs(answer.value - truths.mean(axis=0)).max() / mse**0.5
            yield text, value_error, mse_error, np.max(misses)

    def voi_errors(self, readings, samples):
        """By query, over the best sensor's value: `voi`'s worst error, and what the planner's
        series loses by its choice."""
        for text, function in self.queries():
            truth = self.oracle.nested_voi(self.rng, function, readings, samples)
            values = self.engine.voi(text)
            if np.abs(values - truth).max() > 0.04 * truth.max():  # which of the two is off?
                truth = self.oracle.nested_voi(self.rng, function, 4 * readings, 4 * samples)
            error = np.abs(values - truth).max()
            regret = truth.max() - truth[self.engine.voi(text, accurate=False).argmax()]
            yield text, error / truth.max(), regret / truth.max()
