"""One training run as data that can travel to another process, and the receipt that it leaves."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import msgspec

from edgecore.common.files import write_atomically
from edgecore.scenarios import Scenario
from edgecore.scenarios.world import Recording
from edgecore.training.any_site.settings import AnySiteSettings
from edgecore.training.checkpoint import run_key
from edgecore.training.paper_settings import PaperSettings
from edgecore.training.settings import Settings
from edgecore.training.worlds import World

_VERSION = 1


class Costs(msgspec.Struct, frozen=True):
    """The mean cost of a query under each policy, on the same held-out episodes."""

    int8: float
    float32: float
    planner: float


class _Receipt(msgspec.Struct, frozen=True):
    version: int
    run: str
    policy: str
    costs: Costs


@dataclass(frozen=True)
class Job:
    """The type of `settings` picks the recipe."""

    scenario: Scenario
    out: Path
    settings: Settings | PaperSettings | AnySiteSettings
    recording: Recording | None = None

    def run(self, progress: Callable[[float], None] | None = None) -> Costs:
        """Trains in this process. TensorFlow is imported only now."""
        from edgecore.training import paper, trainer
        from edgecore.training.any_site.trainer import tune

        scenario, out, settings, recording = self.scenario, self.out, self.settings, self.recording
        if isinstance(settings, PaperSettings):
            report = paper.train(scenario, out, settings, recording=recording, progress=progress)
        elif isinstance(settings, AnySiteSettings):
            report = tune(scenario, out, settings, recording=recording, progress=progress)
        else:
            report = trainer.train(scenario, out, settings, recording=recording, progress=progress)
        return Costs(report.int8, report.float32, report.planner)

    def finished(self) -> Costs | None:
        """The costs, if this very run wrote the file that is there now."""
        expected = self._key()
        try:
            receipt = msgspec.json.decode(self._receipt_path.read_bytes(), type=_Receipt)
            found = (receipt.version, receipt.run, receipt.policy)
            return receipt.costs if found == (_VERSION, expected, self._digest()) else None
        except (OSError, msgspec.DecodeError, UnicodeDecodeError):
            return None

    def mark_finished(self, costs: Costs) -> None:
        receipt = _Receipt(_VERSION, self._key(), self._digest(), costs)
        write_atomically(self._receipt_path, msgspec.json.encode(receipt))

    @property
    def _receipt_path(self) -> Path:
        return self.out.with_name(f"{self.out.name}.json")

    def _key(self) -> str:
        return run_key(World(self.scenario, self.recording), self.settings)

    def _digest(self) -> str:
        return hashlib.sha256(self.out.read_bytes()).hexdigest()
