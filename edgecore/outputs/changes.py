"""Which readings and estimates are worth a row: those that differ, and one for each heartbeat."""

from edgecore.common.durations import parse_duration
from edgecore.outputs.settings import OutputSettings
from edgecore.outputs.writer import Row

NOTABLE_MOVE = 0.1  # of an estimate's interval; a smaller move says nothing new


class Changes:
    def __init__(self, settings: OutputSettings) -> None:
        heartbeat = parse_duration(settings.heartbeat)
        self.seconds_between_looks = min(parse_duration(settings.estimates_every), heartbeat)
        # The look that is nearest to the heartbeat sends it, though it be a little early.
        self._patience = 1000 * (heartbeat - self.seconds_between_looks / 2)
        self._last: dict[str, Row] = {}

    def admit(self, row: Row) -> bool:
        """Whether to send `row`. If so, later ones are compared with it."""
        last = self._last.get(row.point)
        is_news = (
            last is None
            or (row.measured and not last.measured)
            or abs(row.value - last.value) > NOTABLE_MOVE * (row.high - row.low)
            or abs(row.milliseconds - last.milliseconds) >= self._patience
        )
        if is_news:
            self._last[row.point] = row
        return is_news
