"""Runs the study in a folder, then refreshes the tables and pictures of docs/study.md.

python bench/study_page.py FOLDER [flags of `edgecore study`]
"""

import re
import shutil
import sys
from pathlib import Path

from edgecore.cli import main
from edgecore.training.study import results as study

DOCS = Path(__file__).resolve().parents[1] / "docs"

# Quartiles in the `periodic` scenario, from the figure of state and query MSE in Holm et al.
PUBLISHED = {
    "max-age": ((2.8, 8.0, 16.0), (6.4, 8.6, 12.0)),
    "greedy:max": ((1.0, 4.0, 15.3), (6.9, 9.2, 12.5)),
    "greedy:count": ((1.0, 4.7, 16.0), (6.6, 8.8, 11.5)),
    "paper:max": ((1.0, 4.0, 13.5), (8.2, 11.1, 15.5)),
    "paper:count": ((1.0, 4.0, 13.9), (7.9, 10.4, 14.1)),
    "paper": ((1.0, 4.0, 12.4), (8.0, 10.6, 14.3)),
}


def _cells(published: tuple[float, ...], ours: study.Quartiles) -> list[str]:
    def listed(*numbers: float) -> str:
        return ", ".join(f"{number:.1f}" for number in numbers)

    return [
        listed(*published),
        listed(ours.low, ours.median, ours.high),
        "{:.1f}–{:.1f}".format(*ours.median_of_ten),
    ]


def _beside_the_paper(policies: dict[str, study.PolicyResult]) -> str:
    headings = ["policy"]
    for measure in ("query error", "state error"):
        headings += [f"{measure}: paper", "ours", "median of ten"]
    rows = []
    for name, (queries, state) in PUBLISHED.items():
        each = policies[name]
        cells = _cells(queries, each.plug_in_quartiles) + _cells(state, each.state_quartiles)
        rows.append([f"`{name}`", *cells])
    return study.markdown_table(headings, rows)


def _costs(scenarios: dict[str, dict[str, study.PolicyResult]], measure: str) -> str:
    """Of the policies that every scenario has."""
    shared = [name for name in scenarios["periodic"] if all(name in p for p in scenarios.values())]
    rows = [
        [
            f"`{name}`",
            *(
                study.with_spread(getattr(each[name], measure), ".2f")
                for each in scenarios.values()
            ),
        ]
        for name in shared
    ]
    return study.markdown_table(["policy", *scenarios], rows)


def _margin(scenarios: dict[str, dict[str, study.PolicyResult]], measure: str) -> str:
    widest = max(getattr(each, measure).margin for p in scenarios.values() for each in p.values())
    return f"The luck of the episodes, which all policies share, is at most ±{widest:.2f} at 95%."


def _tally(findings: list[study.Finding]) -> str:
    plain = sum(each.evidence.reproduced for each in findings)
    plug_in = sum((each.plug_in_evidence or each.evidence).reproduced for each in findings)
    return (
        f"Of the {len(findings)} findings below, {plain} are reproduced with minimum-MSE answers, "
        f"and {plug_in} with plug-in answers."
    )


def refresh(folder: Path) -> None:
    results = study.read_results(folder / "results.json")
    scenarios = results.scenarios
    blocks = {
        "method": study.method(results),
        "costs": f"{_costs(scenarios, 'mse_by_seed')}\n\n{_margin(scenarios, 'mse')}",
        "plug-in-costs": (
            f"{_costs(scenarios, 'plug_in_error_by_seed')}\n\n{_margin(scenarios, 'plug_in_error')}"
        ),
        "findings": f"{_tally(results.findings)}\n\n{study.findings_tables(results.findings)}",
        "beside-the-paper": _beside_the_paper(scenarios["periodic"]),
    }
    page = DOCS / "study.md"
    text = re.sub(
        r"(<!-- generated: (\S+) -->).*?(<!-- end -->)",
        lambda block: f"{block[1]}\n{blocks[block[2]]}\n\n{block[3]}",
        page.read_text("utf-8"),
        flags=re.DOTALL,
    )
    for picture in re.findall(r"\(images/study-(\S+\.png)\)", text):
        shutil.copyfile(folder / picture, DOCS / "images" / f"study-{picture}")
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if status := main(["study", "--out", *sys.argv[1:]]):
        sys.exit(status)
    refresh(Path(sys.argv[1]))
