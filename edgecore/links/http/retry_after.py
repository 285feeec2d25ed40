"""How long a server asks to be left alone."""

import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime

from edgecore.links.numbers import as_number


def seconds_asked(headers: Mapping[str, str]) -> float | None:
    """None unless `Retry-After` holds seconds or a date.

    A date is set against the reply's own `Date`, so that neither clock has to be right.
    """
    text = headers.get("Retry-After", "")
    if (seconds := as_number(text)) is not None:
        return seconds if seconds >= 0 else None
    if (end := _unix_time(text)) is None:
        return None
    now = _unix_time(headers.get("Date", ""))
    return max(end - (time.time() if now is None else now), 0.0)


def _unix_time(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
