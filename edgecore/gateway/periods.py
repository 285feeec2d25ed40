"""Which clients are due in a slot, where some ask for an `increase`."""

from edgecore import Engine
from edgecore.engine.results import Period


class Periods:
    """A push or a late reply can close a period after its slot was reported. So an `increase` is
    due in the first report that finds it on another period."""

    def __init__(self) -> None:
        self._reported: dict[str, Period | None] = {}

    def start_from(self, engine: Engine) -> None:
        """What a restored engine has closed was reported before the restart."""
        self._reported = _periods(engine)

    def take_due(self, engine: Engine) -> list[str]:
        if not self._reported:
            return engine.due()
        earlier, self._reported = self._reported, _periods(engine)
        closed = [name for name, period in self._reported.items() if period != earlier.get(name)]
        return [name for name in engine.due() if name not in self._reported] + closed


def _periods(engine: Engine) -> dict[str, Period | None]:
    return {each.name: engine.period(each.query) for each in engine.clients if each.query.period}
