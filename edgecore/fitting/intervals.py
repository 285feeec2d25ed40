"""Sets the width of the intervals by how often they held the truth on held-out rows."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from edgecore import Client, Query, Scenario
from edgecore.engine import CONFIDENCE
from edgecore.evaluation.replay import Answers, EachAnswers

# Held-out rows also chose the model, and are more like the rest of the log than the future is.
_HELD_OUT_COVERAGE = 0.925
_WIDEST = 4.0
_FEWEST_ANSWERS = 20
_ONE_OFF_KINDS = ("state", "mean", "max", "min", "median")
_ALIKE = {"sum": "mean", "each": "state"}  # these take the other's factor, unless they were tried


def one_off_clients(site: Scenario) -> list[Client]:
    """Clients for the kinds of query that nobody declared, since anyone may ask them later."""
    kinds = [kind for kind in _ONE_OFF_KINDS if all(c.query.kind != kind for c in site.clients)]
    # A query over several kinds of quantity would mean nothing.
    over = site.clients[0].query.over if len(site.model.kinds) > 1 else ()
    return [
        Client(Query(kind, over=over), f"one-off {kind}", weight=0, timing="every 11")
        for kind in kinds
    ]


def interval_score(answers: Answers) -> float:
    """The mean width, plus a penalty for each miss. Lowest for narrow and honest intervals."""
    if isinstance(answers, EachAnswers):  # it keeps no point's own misses, so it takes no side
        return 1.0
    outside = np.maximum(answers.low - answers.truth, answers.truth - answers.high).clip(0)
    scores = (answers.high - answers.low + 2 / (1 - CONFIDENCE) * outside)[answers.scored]
    return float(scores.sum() / max(len(scores), 1))


def _needed(kind: str, answers: Answers) -> float:
    """The factor on the half-widths that would have held the truth often enough."""
    if kind in ("state", "each"):  # only its coverage is known
        sigmas = NormalDist().inv_cdf
        coverage = float(np.clip(answers.coverage, 0.05, 0.99))
        return sigmas((1 + _HELD_OUT_COVERAGE) / 2) / sigmas((1 + coverage) / 2)
    miss = answers.truth - answers.value
    room = np.where(miss > 0, answers.high - answers.value, answers.value - answers.low)
    factors = np.abs(miss) / np.maximum(room, np.abs(miss) / _WIDEST + 1e-300)
    factors = np.where(answers.covered == 1, np.minimum(factors, 1), factors)
    return float(np.quantile(factors[answers.scored], _HELD_OUT_COVERAGE, method="higher"))


def interval_scales(
    clients: Sequence[Client], answers: Sequence[Sequence[Answers]]
) -> dict[str, float]:
    """A factor for each kind of query. The future may be like any fold, so the worst decides."""
    scales: dict[str, float] = {}
    for client, folds in zip(clients, answers, strict=True):
        if (kind := client.query.kind) == "chance":  # its interval is 0 to 1, or a point
            continue
        needs = [_needed(kind, fold) for fold in folds if fold.scored.sum() >= _FEWEST_ANSWERS]
        # Never below 1: the truth often lies right at one end of a count's or a maximum's interval.
        scales[kind] = round(min(max([scales.get(kind, 1.0), *needs]), _WIDEST), 3)
    return scales | {
        kind: scales[like] for kind, like in _ALIKE.items() if like in scales and kind not in scales
    }
