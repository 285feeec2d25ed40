"""The replay's report: one page that needs no other file and runs no script."""

import base64
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from edgecore import Client, Scenario
from edgecore.common.durations import format_duration
from edgecore.evaluation.batteries import Lives, span_text
from edgecore.evaluation.findings import NO_FINDINGS, Findings
from edgecore.evaluation.point_results import point_results
from edgecore.evaluation.replay import Replay, polls_text
from edgecore.evaluation.replay_savings import Savings
from edgecore.evaluation.report_figures import (
    answers_figure,
    points_figure,
    polls_figure,
    reliability_figure,
    savings_figure,
)
from edgecore.logs import Log

__all__ = ["headline", "report_page"]

_POINTS_DRAWN = 6
_MOST_OPEN_ROWS = 20


def headline(savings: Savings) -> str:
    saved = savings.share_saved
    if not savings.points:
        return "Round robin with last values makes no error on this log"
    if saved is None:
        return "No polls saved: round robin with last values is more accurate for some client"
    if len(savings.points) == 1:
        return "As accurate as round robin or better, on a log too short to try fewer polls"
    if saved < 0.01:
        return "No polls saved: it takes as many as round robin to reach its accuracy"
    amount = f"at least {math.floor(100 * saved)}%" if savings.at_least else f"{saved:.0%}"
    return f"Round robin's accuracy with {amount} fewer polls"


def _number(value: float, form: str = ".3g") -> str:
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if form == ".3g" and 1000 <= abs(value) < 1e9 else format(value, form)


def _picture(draw: Callable[[bool], str], description: str) -> str:
    """`draw` is told whether it is for a phone, where a wide figure's text would be too small."""
    wide, narrow = (
        "data:image/svg+xml;base64," + base64.b64encode(draw(flag).encode()).decode()
        for flag in (False, True)
    )
    return (
        f'<picture><source media="(max-width: 40rem)" srcset="{narrow}">'
        f'<img alt="{escape(description)}" src="{wide}"></picture>'
    )


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], chosen: str = "") -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        style = ' class="chosen"' if cells[0] == chosen else ""
        return f"<tr{style}>" + "".join(f"<{tag}>{escape(c)}</{tag}>" for c in cells) + "</tr>"

    body = "\n".join(row(cells, "td") for cells in rows)
    return f"<table><thead>{row(headings, 'th')}</thead><tbody>\n{body}\n</tbody></table>"


def _heading(client: Client) -> str:
    return f"<h3>{escape(client.name)} <span class=quiet>({escape(client.text)})</span></h3>"


def _policy_rows(
    name: str, replays: Mapping[str, Replay], chosen: str, findings: Findings
) -> Iterator[list[str]]:
    for policy, replay in replays.items():
        answers = replay.clients[name]
        errors = [_number(answers.error), _number(answers.ratio, ".2f")]
        intervals = [_number(answers.coverage, ".0%"), _number(answers.width)]
        yield [Path(policy).name, *errors, *intervals, _number(replay.spent)]
    baseline = replays[chosen].clients[name].baseline_error
    rivals = {"rule of thumb": findings.rule_of_thumb.get(name), "baseline": baseline}
    for rival, mse in rivals.items():
        if mse is not None:
            ratio = _number(mse / baseline if baseline > 0 else math.nan, ".2f")
            yield [rival, _number(mse), ratio, "–", "–", _number(replays[chosen].baseline_spent)]


def _needs(client: Client, scenario: Scenario, savings: Savings, findings: Findings) -> str:
    name, unit = client.name, client.query.unit(scenario.model) or ""
    rows = [
        [_number(point.spent)]
        + [
            f"±{_number(each[name], '.2g')} {unit}"
            for each in (point.bounds, point.baseline_bounds)
        ]
        for point in savings.points
        if name in point.bounds
    ]
    asked = "".join(f"<p>{escape(n.sentence)}</p>" for n in findings.needs if n.client == name)
    if client.query.kind == "each" and not unit:  # one bound would not suit all its points
        return asked and _heading(client) + asked
    return _heading(client) + asked + _table(("polls a slot", "edgecore", "baseline"), rows)


def _section(title: str, text: str, parts: Iterable[str]) -> str:
    body = "\n".join(filter(None, parts))
    return body and f"<h2>{title}</h2>\n<p>{text}</p>\n{body}"


def _details(summary: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return (
        f"<details{' open' * (len(rows) <= _MOST_OPEN_ROWS)}><summary>{summary}</summary>"
        f"{_table(headings, rows)}</details>"
    )


def _rivals(client: Client, replay: Replay, findings: Findings) -> str:
    if client.name not in findings.rivals:
        return ""
    error = replay.clients[client.name].error
    rows = [["edgecore", _number(error), "–", _number(replay.spent)]]
    for name, rival in findings.rivals[client.name].items():
        ratio = _number(error / rival.error if rival.error else math.nan, ".2f")
        rows.append([name, _number(rival.error), ratio, rival.need_text])
    return _heading(client) + _table(
        ("", "error", "ours over it", "polls needed"), rows, "edgecore"
    )


def _points(log: Log, scenario: Scenario, client: Client, replay: Replay) -> str:
    answers, points = replay.clients[client.name], point_results(scenario, log, replay, client)
    draw = partial(points_figure, log, answers.rows[answers.scored], points[:_POINTS_DRAWN])
    rows = [
        [
            point.name,
            _number(point.gap),
            f"{_number(point.error)} {scenario.model.unit_of(point.name) or ''}".strip(),
            _number(point.cost, ".3f"),
            _number(point.coverage, ".0%"),
        ]
        for point in points
    ]
    return (
        _heading(client)
        + "<p>The points with the largest errors, each in its busiest stretch.</p>"
        + _picture(draw, f"Points of {client.name}")
        + _details("Each point", ("point", "slots a poll", "error", "in spreads", "coverage"), rows)
    )


def _answers(log: Log, scenario: Scenario, client: Client, replay: Replay) -> str:
    if client.query.kind == "each":
        return _points(log, scenario, client, replay)
    answers = replay.clients[client.name]
    pictures = _picture(partial(answers_figure, log, answers), f"Answers for {client.name}")
    if client.query.kind == "chance":
        pictures += _picture(partial(reliability_figure, answers), f"Reliability of {client.name}")
    return _heading(client) + pictures


def _batteries(lives: Lives | None) -> str:
    if lives is None:
        return ""
    rows = [(name, span_text(days)) for name, days in lives.days.items()]
    return (
        f"<h2>Battery life</h2><p>{escape(lives.sentence)}</p>"
        f"{_details('Each device', ('device', 'lasts'), rows)}"
    )


def _summary(replay: Replay, savings: Savings) -> str:
    text = f"Round robin with last values spends {polls_text(replay.baseline_spent)}. "
    if savings.needed is not None:
        text += f"With {savings.needed:.2g}, edgecore is as accurate for every client. "
    if math.isfinite(replay.ratio):
        text += (
            f"With {replay.spent:.3g}, its error is {replay.ratio:.2f} of round "
            "robin's, averaged over the clients."
        )
    return text


def report_page(
    log: Log,
    scenario: Scenario,
    replays: Mapping[str, Replay],
    chosen: str,
    savings: Savings,
    findings: Findings = NO_FINDINGS,
) -> str:
    """`replays` are by policy, and `chosen` is the one whose answers and polls are shown."""
    replay, model = replays[chosen], scenario.model
    span = f"{len(log.names):,} sensors, {len(replay.polls):,} slots of {format_duration(log.step)}"
    if log.start is not None:
        span += f", from {log.iso(replay.first)[:10]} to {log.iso(len(log.values) - 1)[:10]}"
    clients = [client for client in scenario.clients if client.name in replay.clients]
    scored = [client for client in clients if replay.clients[client.name].scored.any()]
    headings = ("policy", "error", "ratio", "coverage", "width", "polls")
    tables = [
        _heading(client)
        + _table(headings, _policy_rows(client.name, replays, chosen, findings), Path(chosen).name)
        for client in clients
    ]
    family = model.notes.get("family", "none at the start" if model.is_cold else "from the site")
    has_points = bool(savings.points)
    curve = _picture(partial(savings_figure, savings), "Error against polls") if has_points else ""
    template = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    return template.substitute(
        source=escape(log.source),
        span=escape(span),
        headline=escape(headline(savings)),
        summary=escape(_summary(replay, savings)),
        model=escape(f"Policy: {chosen}. Model: {family}."),
        curve=curve,
        rivals=_section(
            "Every point, beside three rivals",
            "The error is the mean absolute one, each point in its spread: its standard deviation. "
            "The rivals show last readings, on the same allowance. The three rates are set with "
            "hindsight, and the adaptive rule polls sooner after a change. The last column has "
            "the polls a slot that a rival needs to do as well as edgecore.",
            (_rivals(each, replay, findings) for each in scored),
        ),
        needs=_section(
            "How many polls do I need?",
            "Nine answers in ten were this close to the truth.",
            (_needs(each, scenario, savings, findings) for each in scored if has_points),
        ),
        batteries=_batteries(findings.lives),
        tables="\n".join(tables),
        answers="\n".join(_answers(log, scenario, each, replay) for each in scored),
        polls=_picture(partial(polls_figure, log, replay), "Polls by sensor, in all and over time"),
    )
