"""Trains the points' network in rounds: play sites, fit, and play more with the result."""

from collections.abc import Callable, Sequence
from pathlib import Path

from edgecore.logs import Log
from edgecore.policies.policy_file import PolicyFile, write_policy
from edgecore.training.points.examples import Examples, Trials, play_site
from edgecore.training.points.settings import PointSettings
from edgecore.training.pools import pool

_HELD_OUT = 20  # every so many sites
_SITES_A_TASK = 10


def _play_sites(
    numbers: Sequence[int], seed: int, logs: Sequence[Log], corrector: PolicyFile | None
) -> list[tuple[Examples, Trials]]:
    return [play_site((seed, number), logs, corrector) for number in numbers]


def train(
    out: Path,
    settings: PointSettings,
    logs: Sequence[Log] = (),
    *,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> float:
    """Trains on made-up plants and on parts of `logs`. Returns its loss on held-out sites, over
    that of the last readings."""
    # These load TensorFlow, which the workers do without.
    from edgecore.training.points import fitting
    from edgecore.training.points.network import PointNetwork

    network = PointNetwork(settings.widths, settings.seed)
    notes = {"logs": [Path(log.source).name for log in logs], "seed": settings.seed}
    sites: list[tuple[Examples, Trials]] = []
    file = None
    with pool(workers, cluster) as executor:
        for finished in range(1, settings.rounds + 1):
            numbers = range(len(sites), settings.sites * finished // settings.rounds)
            tasks = [
                executor.submit(
                    _play_sites, numbers[i : i + _SITES_A_TASK], settings.seed, logs, file
                )
                for i in range(0, len(numbers), _SITES_A_TASK)
            ]
            for task in tasks:
                sites += task.result()
                progress(len(sites) / settings.sites)
            taught = Examples.joined([each for n, (each, _) in enumerate(sites) if n % _HELD_OUT])
            trials = Trials.joined([each for _, each in sites])
            is_last = finished == settings.rounds
            fitting.fit(
                network,
                taught,
                trials,
                settings,
                settings.passes if is_last else -(-settings.passes // 3),
            )
            file = fitting.exported(network, taught, notes)
    assert file is not None
    write_policy(out, file)
    return fitting.relative_loss(network, Examples.joined([each for each, _ in sites[::_HELD_OUT]]))
