"""The replay's report: one page that needs no other file and runs no script."""

import base64
import math
from collections.abc import Iterator, Mapping
from html import escape
from importlib.resources import files
from string import Template

from edgecore import Scenario
from edgecore.durations import format_duration
from edgecore.evaluation.replay import Replay, polls_text
from edgecore.evaluation.replay_savings import Savings
from edgecore.evaluation.report_figures import answers_figure, polls_figure, savings_figure
from edgecore.logs import Log

__all__ = ["headline", "report_page"]


def headline(savings: Savings) -> str:
    saved = savings.share_saved
    if not savings.points:
        return "Round robin with last values makes no error on this log"
    if saved is None:
        return "No polls saved: round robin with last values is more accurate for some client"
    if saved < 0.01:
        return "No polls saved: it takes as many as round robin to reach its accuracy"
    amount = f"at least {math.floor(100 * saved)}%" if savings.at_least else f"{saved:.0%}"
    return f"Round robin's accuracy with {amount} fewer polls"


def _number(value: float, form: str = ".3g") -> str:
    return format(value, form) if math.isfinite(value) else "–"


def _image(svg: str, description: str) -> str:
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
    image = f'<img alt="{escape(description)}" src="{source}">'
    return f'<div class="scroll" tabindex="0">{image}</div>'


def _table_rows(replays: Mapping[str, Replay], chosen: str) -> Iterator[str]:
    def row(style: str, *cells: str) -> str:
        return f'<tr class="{style}">' + "".join(f"<td>{escape(c)}</td>" for c in cells) + "</tr>"

    for name, own in replays[chosen].clients.items():
        for policy, replay in replays.items():
            answers = replay.clients[name]
            yield row(
                "chosen" if policy == chosen else "",
                *(name, policy, _number(answers.mse), _number(answers.ratio, ".2f")),
                *(_number(answers.coverage, ".0%"), _number(answers.width), _number(replay.spent)),
            )
        spent = _number(replays[chosen].baseline_spent)
        yield row("", name, "baseline", _number(own.baseline_mse), "1.00", "–", "–", spent)


def _summary(replay: Replay, savings: Savings) -> str:
    text = f"Round robin with last values spends {polls_text(replay.baseline_spent)}. "
    if savings.needed is not None:
        text += f"With {savings.needed:.2g}, edgecore is as accurate for every client. "
    if math.isfinite(replay.ratio):
        text += (
            f"With {replay.spent:.3g}, its mean squared error is {replay.ratio:.2f} of round "
            "robin's, averaged over the clients."
        )
    return text


def report_page(
    log: Log, scenario: Scenario, replays: Mapping[str, Replay], chosen: str, savings: Savings
) -> str:
    """`replays` are by policy, and `chosen` is the one whose answers and polls are shown."""
    replay, model = replays[chosen], scenario.model
    span = f"{len(log.names)} sensors, {len(replay.polls):,} slots of {format_duration(log.step)}"
    if log.start is not None:
        span += f", from {log.iso(replay.first)[:10]} to {log.iso(len(log.values) - 1)[:10]}"
    answers = [
        f"<h3>{escape(client.name)} <span class=quiet>({escape(client.text)})</span></h3>"
        + _image(answers_figure(log, replay.clients[client.name]), f"Answers for {client.name}")
        for client in scenario.clients
        if replay.clients[client.name].scored.any()
    ]
    curve = _image(savings_figure(savings), "Error against polls spent") if savings.points else ""
    template = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    return template.substitute(
        source=escape(log.source),
        span=escape(span),
        headline=escape(headline(savings)),
        summary=escape(_summary(replay, savings)),
        model=escape(f"Policy: {chosen}. Model: {model.notes.get('family', 'from the site')}."),
        curve=curve,
        rows="\n".join(_table_rows(replays, chosen)),
        answers="\n".join(answers),
        polls=_image(polls_figure(log, replay), "Polls by sensor, in all and over time"),
    )
