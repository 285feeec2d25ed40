"""What `edgecore replay` prints, as a table and as JSON."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from edgecore.cli.output import print_table, printable
from edgecore.errors import first_few

if TYPE_CHECKING:
    from edgecore import Scenario
    from edgecore.evaluation.findings import Findings
    from edgecore.evaluation.point_rivals import Rival
    from edgecore.evaluation.replay import Replay

_MOST_SHOWN = 5
_MOST_BATTERIES = 20
_BINDING_SHARE = 0.6  # of the polls; the cap alone takes up to half of any site's
_MEASURES = ("mse", "baseline_mse", "ratio", "coverage", "width")
_OF_INCREASES = ("periods", "error", "coverage", "width")


def summary_of(
    scenario: "Scenario", policy: str, result: "Replay", findings: "Findings"
) -> dict[str, Any]:
    has_tolerances = any(client.tolerance is not None for client in scenario.clients)
    summary: dict[str, Any] = {
        "policy": policy,
        "family": scenario.model.notes.get("family"),
        "first_slot": result.first,
        "slots": len(result.polls),
        "polls_per_slot": result.spent,
        "baseline_polls_per_slot": result.baseline_spent,
        "age_cap_share": result.capped_share,
        "age_cap_binds": has_tolerances and result.capped_share > _BINDING_SHARE,
        "ratio": result.ratio,
        "suspects": [suspect._asdict() for suspect in result.suspects],
        "clients": {
            name: {
                "queries": answers.scored.sum(),
                **{measure: getattr(answers, measure) for measure in _MEASURES},
                "rule_of_thumb_mse": findings.rule_of_thumb.get(name),
            }
            for name, answers in result.clients.items()
        },
    }
    for name in (client.name for client in scenario.clients if client.query.kind == "each"):
        summary["clients"][name] |= {
            "error": result.clients[name].error,
            "baseline_error": result.clients[name].baseline_error,
            "rivals": {
                rival: each._asdict() for rival, each in findings.rivals.get(name, {}).items()
            },
        }
    if result.increases:
        summary["increases"] = {
            name: {measure: getattr(each, measure) for measure in _OF_INCREASES}
            for name, each in result.increases.items()
        }
    if findings.needs:
        summary["polls_needed"] = [need._asdict() for need in findings.needs]
    if findings.lives:
        summary["battery_days"] = findings.lives.days
        summary["round_robin_battery_days"] = findings.lives.round_robin_days
    return summary


def _print_summaries(clients: dict[str, Any], baseline_polls: str) -> None:
    keys = ("queries", "mse", "baseline_mse", "rule_of_thumb_mse", "ratio", "coverage", "width")
    print_table(
        ["client", "queries", "MSE", "baseline's", "rule's", "ratio", "coverage", "mean width"],
        [[name, *(each[key] for key in keys)] for name, each in clients.items()],
    )
    print(
        f"The baseline is round robin with last values, spending {baseline_polls}.\n"
        "The rule of thumb is the same, but a query's own slot polls the sensor that last mattered."
    )


def _print_each(name: str, figures: dict[str, Any], rivals: "Mapping[str, Rival]") -> None:
    error = figures["error"]
    print_table(
        ["client", "queries", "error", "coverage", "mean width"],
        [[name, *(figures[key] for key in ("queries", "error", "coverage", "width"))]],
    )
    if not rivals:
        print("The error is the mean absolute one, each point in its own standard deviation.")
        return
    print_table(
        ["rival", "its error", "ours over it", "polls a slot to do as well"],
        [
            [rival, each.error, error / each.error if each.error else None, each.need_text]
            for rival, each in rivals.items()
        ],
    )
    print(
        "The error is the mean absolute one, each point in its own standard deviation.\n"
        "The rivals show last readings. The three rates are set with hindsight, and the adaptive\n"
        "rule polls sooner after a change."
    )


def print_summary(summary: dict[str, Any], findings: "Findings") -> None:
    from edgecore.evaluation.batteries import span_text
    from edgecore.evaluation.replay import polls_text

    clients, spending = summary["clients"], polls_text(summary["polls_per_slot"])
    print(printable(f"{summary['policy']} over {summary['slots']:,} slots, spending {spending}"))
    if summaries := {name: each for name, each in clients.items() if "rivals" not in each}:
        _print_summaries(summaries, polls_text(summary["baseline_polls_per_slot"]))
    for name in (name for name, each in clients.items() if "rivals" in each):
        print()
        _print_each(name, clients[name], findings.rivals.get(name, {}))
    if increases := summary.get("increases"):
        print_table(
            ["client", "periods", "mean absolute error", "coverage", "mean width"],
            [[name, *each.values()] for name, each in increases.items()],
        )
    if summary["age_cap_binds"]:
        print(
            f"The age cap called for {summary['age_cap_share']:.0%} of the polls, to check the "
            "model. So a wider tolerance would save little: lower --polls-per-slot instead."
        )
    if suspects := summary["suspects"]:
        flags = (f"{s['sensor']!r} {s['kind']} in slot {s['slot']}" for s in suspects)
        print(printable(f"Suspect sensors: {first_few(flags, _MOST_SHOWN)}."))
    for need in findings.needs:
        print(printable(need.sentence))
    if lives := findings.lives:
        shortest = list(lives.days.items())[:_MOST_BATTERIES]
        print_table(
            ["device", "battery life"], [(name, span_text(days)) for name, days in shortest]
        )
        print(printable(lives.sentence))
    if "headline" in summary:
        print(f"{summary['headline']}.")
