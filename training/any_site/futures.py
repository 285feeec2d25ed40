"""Plays a trial, and finds what each choice at a decision would have cost, by playing it too."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecore._core import LIST_SHAPE, Rule
from edgecore.common.checks import Floats
from edgecore.policies import Network, Policy
from edgecore.scenarios.world import open_batch
from edgecore.training.any_site.settings import AnySiteSettings
from edgecore.training.any_site.sites import Trial
from edgecore.training.experience import Singles

_LEAST_COUNT_ERROR = 0.01


class Futures(NamedTuple):
    """By decision, and then by place on the short list."""

    features: NDArray[np.float16]
    listed: NDArray[np.bool_]
    costs: Singles
    """The discounted true error after each choice, over the usual one."""
    state_errors: Singles
    """At the end of each future, over the usual one."""


def client_weights(trial: Trial, usual_errors: Floats) -> Floats:
    """With no model, each client counts by its own usual error."""
    clients = trial.scenario.clients
    weights = np.array([client.weight for client in clients])
    if not trial.scenario.model.is_cold:
        return weights
    least = [_LEAST_COUNT_ERROR if client.query.kind == "count" else 1e-30 for client in clients]
    return np.asarray(weights / np.maximum(usual_errors, least))


def play_futures(trial: Trial, network: Network, seed: int, settings: AnySiteSettings) -> Futures:
    """`network` chooses the polls that are really made."""
    random, horizon, share = np.random.default_rng(seed), settings.horizon, settings.decision_share
    engine = trial.scenario.engine(Policy("training", Rule.LIST_NETWORK), seed=seed)
    batch = open_batch(engine, range(1), trial.slots, seed, trial.recording, threads=1)
    features, listed, futures = [], [], []
    for slot in range(trial.slots):
        waiting = batch.begin_slot()
        while waiting:
            if trial.warm_up <= slot <= trial.slots - horizon and random.random() < share:
                batch.foresee(horizon, settings.discount)
                features.append(batch.features[0].astype(np.float16))
                listed.append(batch.eligible[0] != 0)
                futures.append(batch.futures[0].copy())
            waiting = batch.decide(network.scores(batch.features))
        batch.finish_slot()
    places = np.reshape(np.array(listed, bool), (-1, LIST_SHAPE[0]))
    played = np.nan_to_num(np.reshape(futures, (*places.shape, len(trial.scenario.clients) + 1)))
    # Over all choices, since the mean of those that were made would flatter their luck.
    usual = played[places].sum(axis=0) / max(places.sum(), 1)
    weights = client_weights(trial, usual[:-1])
    return Futures(
        np.reshape(np.array(features, np.float16), (-1, *LIST_SHAPE)),
        places,
        (played[..., :-1] @ weights / (usual[:-1] @ weights + 1e-30)).astype(np.float32),
        (played[..., -1] / (usual[-1] + 1e-30)).astype(np.float32),
    )
