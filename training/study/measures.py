"""What the paper's findings are about, measured for one training seed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from edgecore.common.checks import Floats
from edgecore.scenarios import Scenario
from edgecore.training.study.outcomes import Outcome, mean_ages

PERIOD = 6  # of both clients in `periodic`

_FAVOURITES = 4


@dataclass(frozen=True)
class Measures:
    """Of the policies in one scenario, with one kind of answer. Every client's weight is 1."""

    name: str
    scenarios: Mapping[str, Scenario]
    outcomes: Mapping[str, Mapping[str, Outcome]]
    """By scenario and policy."""
    plug_in: bool

    def within(self, scenario: str) -> "Measures":
        return replace(self, name=scenario)

    @property
    def clients(self) -> list[str]:
        return [client.name for client in self.scenarios[self.name].clients]

    @property
    def benchmarks(self) -> list[str]:
        """All that the paper sets against its DQN."""
        return ["max-age", *(f"{kind}:{c}" for kind in ("greedy", "paper") for c in self.clients)]

    def cost(self, policy: str, client: str | None = None) -> float:
        return float(np.nanmean(self._errors(policy, client)))

    def over(self, policy: str, *rivals: str, client: str | None = None) -> float:
        """How much more it costs than the best of its rivals: −0.1 is a tenth less."""
        return self.cost(policy, client) / min(self.cost(rival, client) for rival in rivals) - 1

    def tail_over(self, policy: str, *rivals: str) -> float:
        """The same for the 95th percentile of a query's cost."""
        own, *others = (np.nanpercentile(self._errors(each), 95) for each in (policy, *rivals))
        return float(own / min(others) - 1)

    def state_error(self, policy: str) -> float:
        return float(self._outcome(policy).trace.state_error.mean())

    def ages(self, policy: str) -> Floats:
        return mean_ages(self._outcome(policy).trace, self._sensors)

    def poll_shares(self, policy: str) -> Floats:
        polls = self._outcome(policy).trace.polls.ravel()
        return np.bincount(polls, minlength=self._sensors) / len(polls)

    def favourites_share(self, policy: str) -> float:
        """Of the polls, for the four sensors that get most."""
        return float(np.sort(self.poll_shares(policy))[-_FAVOURITES:].sum())

    def share_of_readings(self, policy: str, low: float, high: float, every: int = 1) -> float:
        """From `low` to `high`, in slots 0, `every`, and so on."""
        readings = self._outcome(policy).trace.readings[:, ::every]
        return float(((low <= readings) & (readings <= high)).sum() / np.isfinite(readings).sum())

    def swing_over_period(self, policy: str) -> float:
        """How far the mean reading moves with the slot in the period, in the readings' spread."""
        readings = self._outcome(policy).trace.readings
        means = [np.nanmean(readings[:, phase::PERIOD]) for phase in range(PERIOD)]
        return float(np.ptp(means) / np.nanstd(readings))

    @property
    def _sensors(self) -> int:
        return len(self.scenarios[self.name].model.sensors)

    def _outcome(self, policy: str) -> Outcome:
        return self.outcomes[self.name][policy]

    def _errors(self, policy: str, client: str | None = None) -> Floats:
        outcome = self._outcome(policy)
        errors = outcome.plug_in_error if self.plug_in else outcome.trace.mse
        return errors if client is None else errors[..., self.clients.index(client)]
