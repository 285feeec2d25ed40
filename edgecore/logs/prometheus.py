"""Prometheus: the JSON that answers a query, and lines like `temp{room="hall"} 20.5 1700000000`."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from edgecore.errors import InputError
from edgecore.logs.encoding import Text
from edgecore.logs.json_records import documents, encodable
from edgecore.logs.labelled import Labelled, check_series_count
from edgecore.logs.limits import check_readings
from edgecore.logs.notes import Notes, counted, quoted
from edgecore.logs.table import Origin

_ANSWER = re.compile(r'"(?:resultType|errorType)"\s*:\s*"|"metric"\s*:\s*\{\s*"__name__"')
_QUOTED = r'"(?:[^"\\]++|\\.)*+"'
# Since Prometheus 3, a name may be in quotes. A metric's then stands alone among the labels.
_LABEL = rf"(?:([A-Za-z_]\w*+|{_QUOTED})[ \t]*+=[ \t]*+)?({_QUOTED})"
_SAMPLE = re.compile(
    r"(?P<series>(?P<name>[A-Za-z_:][\w:]*+)?"
    rf"(?P<labels>[ \t]*+\{{(?:[ \t]*+{_LABEL}[ \t]*+,?)*+[ \t]*+\}})?)(?:[ \t]++|(?<=\}}))"
    r"(?P<value>[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?|Inf|NaN))"
    r"(?:[ \t]++(?P<time>[0-9]{1,19}(?:\.[0-9]++)?))?(?: # .*)?"
)
_UNIT_OF_SUFFIX = {
    "celsius": "°C",
    "fahrenheit": "°F",
    "percent": "%",
    "volts": "V",
    "amperes": "A",
    "watts": "W",
    "pascals": "Pa",
}


def _series(origin: Origin, labels: dict[str, str]) -> Labelled:
    name = labels.pop("__name__", "value")
    return Labelled(origin, labels, name, unit=_UNIT_OF_SUFFIX.get(re.split("[_.]", name)[-1]))


def _unquoted(text: str) -> str:
    bare = text.removeprefix('"').removesuffix('"')
    return re.sub(r'\\(["\\n])', lambda escape: escape[1].replace("n", "\n"), bare)


def is_prometheus_answer(text: Text) -> bool:
    return bool(_ANSWER.search(" ".join(text.sample)))


def read_prometheus_answer(text: Text, notes: Notes) -> list[Labelled]:
    origin = Origin(text.file.name, text.file.stem)
    notes.understood.append("the answer to a Prometheus query")
    found: dict[frozenset[tuple[str, str]], Labelled] = {}
    histograms = 0
    try:
        for result in (r for document in documents(text) for r in _results(document, notes)):
            labels = {encodable(k): encodable(str(v)) for k, v in result["metric"].items()}
            if (key := frozenset(labels.items())) not in found:
                found[key] = _series(origin, labels)
                check_series_count(origin, len(found))
            histograms += "histogram" in result or "histograms" in result
            for time, value in result.get("values") or filter(None, [result.get("value")]):
                found[key].add(float(time), float(value))
    except _QueryFailed as error:
        raise InputError(f"{origin.name}: the query failed ({error}): run it again") from None
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{origin.name}: holds no series of [time, value] pairs: save what Prometheus "
            "answers at /api/v1/query_range"
        ) from None
    if histograms:
        notes.leave_out(f"{counted(histograms, 'histogram')} of {origin.name}", "not a reading")
    return [series for series in found.values() if series.times]


class _QueryFailed(Exception):
    """The server's answer is an error."""


def _results(document: Any, notes: Notes) -> Iterator[Any]:
    """The series of a whole answer, or of any part that was picked out of one."""
    if isinstance(document, list):
        for item in document:
            yield from _results(item, notes)
    elif document.get("status") == "error":
        raise _QueryFailed(quoted(encodable(str(document.get("error")))))
    elif "metric" in document:
        yield document
    else:
        for warning in islice(document.get("warnings") or (), 3):
            notes.warnings.append(f"Prometheus warned: {quoted(encodable(str(warning)))}")
        yield from _results(document["data" if "data" in document else "result"], notes)


def is_prometheus_text(text: Text) -> bool:
    lines = text.sample
    samples = [sample for sample in map(_SAMPLE.fullmatch, lines) if sample]
    # With no labels and no declaration, the lines are an ordinary table.
    declared = any(line.startswith("# TYPE ") for line in islice(text.lines(), 5))
    return 2 * len(samples) > len(lines) and (declared or any(s["labels"] for s in samples))


def read_prometheus_text(text: Text, notes: Notes) -> list[Labelled]:
    origin = Origin(text.file.name, text.file.stem)
    notes.understood.append("Prometheus samples")
    check_readings(origin.name, text.lines_to_come, "export a shorter period")
    found: dict[str, Labelled] = {}
    broken = []
    for number, line in text.statements():
        if not (sample := _SAMPLE.fullmatch(line)) or not sample["time"]:
            broken.append(number)
            continue
        if sample["series"] not in found:
            pairs = re.findall(_LABEL, sample["labels"] or "")
            labels = {_unquoted(name) or "__name__": _unquoted(value) for name, value in pairs}
            named = {"__name__": sample["name"]} if sample["name"] else {}
            found[sample["series"]] = _series(origin, labels | named)
            check_series_count(origin, len(found))
        found[sample["series"]].add(float(sample["time"]), float(sample["value"]))
    if not found:
        raise InputError(
            f"{origin.name}: one scrape, with no times: save what Prometheus answers at "
            "/api/v1/query_range"
        )
    notes.leave_out_lines(origin.name, broken, "not a sample with a time")
    return list(found.values())
