"""Judges each of the paper's findings on every training seed."""

import math
from collections.abc import Mapping, Sequence

from edgecore.scenarios import Scenario
from edgecore.training.study.claims import CLAIMS, Claim
from edgecore.training.study.measures import Measures
from edgecore.training.study.outcomes import Outcome
from edgecore.training.study.results import Evidence, Finding

BySeed = Mapping[str, Sequence[Outcome]]
"""Each policy's outcome for each training seed, or just one if it is not trained here."""


def judge(
    scenarios: Mapping[str, Scenario], played: Mapping[str, BySeed], seeds: int
) -> list[Finding]:
    """The findings whose scenarios were all played."""
    by_seed = [
        {
            name: {policy: each[seed % len(each)] for policy, each in policies.items()}
            for name, policies in played.items()
        }
        for seed in range(seeds)
    ]

    def evidence(claim: Claim, plug_in: bool) -> Evidence:
        figures = [
            claim.measure(Measures(claim.scenarios[0], scenarios, outcomes, plug_in))
            for outcomes in by_seed
        ]
        held = sum(claim.low < figure < claim.high for figure in figures)
        return Evidence(figures, held, reproduced=held == seeds)

    return [
        Finding(
            scenario=claim.scenarios[0],
            claim=claim.text,
            figure=claim.figure,
            low=claim.low if math.isfinite(claim.low) else None,
            high=claim.high if math.isfinite(claim.high) else None,
            evidence=evidence(claim, plug_in=False),
            plug_in_evidence=evidence(claim, plug_in=True) if claim.is_about_answers else None,
        )
        for claim in CLAIMS
        if played.keys() >= set(claim.scenarios)
    ]
