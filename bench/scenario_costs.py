"""Prints the scenario table of docs/results.md."""

import cyclopts

from edgecore.evaluation.simulation import compare
from edgecore.scenarios import SCENARIOS, load_scenario

POLICIES = ("lookahead", "dqn", "max-age")
HEADINGS = ("scenario", "`max-age`", "`lookahead`", "`dqn`", "`dqn` against `lookahead`")


def main(*, episodes: int = 4000, seed: int = 2026) -> None:
    """Play each built-in scenario under each policy, on the same episodes."""
    headings = (*HEADINGS, "true error ÷ MSE", "coverage")
    print(f"| {' | '.join(headings)} |\n" + "| --- " * len(headings) + "|")
    for name in SCENARIOS:
        figures = compare(load_scenario(name), POLICIES, episodes=episodes, seed=seed)
        honesty = [each["squared_error"] / each["mse"] for each in figures.values()]
        learned = figures["dqn"]
        cells = [
            f"`{name}`",
            *(f"{figures[policy]['mse']:.3f}" for policy in ("max-age", "lookahead", "dqn")),
            f"{learned['ratio'] - 1:+.2%} ± {learned['ratio_margin']:.2%}",
            f"{min(honesty):.3f}–{max(honesty):.3f}",
            f"{learned['coverage']:.3f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    cyclopts.run(main)
