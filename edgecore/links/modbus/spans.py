"""Sorts the registers that a poll needs into as few requests as the device accepts."""

from collections.abc import Iterable
from typing import NamedTuple

from edgecore.links.modbus.settings import BIT_FUNCTIONS, MAX_REGISTERS, ModbusAddress


class Number(NamedTuple):
    """Where one number is: from `first` up to but not including `end`, with its `scale` register.

    Under the functions that read coils and discrete inputs, each address is one bit.
    """

    function: int
    first: int
    end: int
    scale: int | None = None

    @classmethod
    def at(cls, address: ModbusAddress) -> "Number":
        first = address.register
        return cls(address.function, first, first + address.width, address.scale_register)

    @property
    def extent(self) -> range:
        """What a request must cover to bring the number and its scale in one reply."""
        if self.scale is None:
            return range(self.first, self.end)
        return range(min(self.first, self.scale), max(self.end, self.scale + 1))

    @property
    def unscaled(self) -> "Number":
        return self._replace(scale=None)

    @property
    def factor(self) -> "Number":
        """Its scale register, as a number of its own."""
        assert self.scale is not None
        return Number(self.function, self.scale, self.scale + 1)


def addresses_in(registers: int, function: int) -> int:
    """How many of this function's addresses fill as much of a reply as so many registers."""
    return 16 * registers if function in BIT_FUNCTIONS else registers


def in_order(numbers: Iterable[Number]) -> list[Number]:
    def place(each: Number) -> tuple[int, ...]:
        scale = -1 if each.scale is None else each.scale
        return each.function, each.extent.start, each.extent.stop, each.first, each.end, scale

    return sorted(set(numbers), key=place)


class Span:
    """The numbers that one request reads, with the unwanted registers between them."""

    def __init__(self, numbers: list[Number]) -> None:
        self.numbers = numbers
        self.function = numbers[0].function
        self.first = min(each.extent.start for each in numbers)
        self.end = max(each.extent.stop for each in numbers)
        self.answered = False
        self.silences = 0  # before it was ever answered

    @property
    def length(self) -> int:
        return self.end - self.first

    @property
    def is_doubted(self) -> bool:
        """Whether the device may be ignoring it for its gaps."""
        return bool(self.silences) and not self.answered

    @property
    def gaps(self) -> set[int]:
        wanted = (n for each in self.numbers for n in (*range(each.first, each.end), each.scale))
        return set(range(self.first, self.end)).difference(wanted)

    def runs(self) -> list["Span"]:
        """Itself, cut at each gap that does not lie between a number and its scale."""
        return merge(self.numbers, widest_gap=0)

    def split(self) -> list["Span"]:
        """Smaller spans: at the gaps if there are any, else the halves. One number stays whole."""
        if len(runs := self.runs()) > 1:
            return runs
        half = len(self.numbers) // 2
        return [Span(self.numbers[:half]), Span(self.numbers[half:])] if half else [self]


def merge(numbers: Iterable[Number], widest_gap: int, most: int = MAX_REGISTERS) -> list[Span]:
    """Both limits count registers. Spans overlap where each needs the same scale register."""
    runs: list[list[Number]] = []
    end = 0
    for each in in_order(numbers):
        function, extent = each.function, each.extent
        if not (
            runs
            and function == runs[-1][0].function
            and extent.start - end <= addresses_in(widest_gap, function)
            and extent.stop - runs[-1][0].extent.start <= addresses_in(most, function)
        ):
            runs.append([])
            end = 0
        runs[-1].append(each)
        end = max(end, extent.stop)
    return [Span(run) for run in runs]


class Plan:
    """The spans that read some numbers. They change as the device's refusals are met.

    A number that cannot come in one reply with its scale is read `apart`: first the `factors`,
    then the `values`, and then the factors again, to see that they have not changed.
    """

    def __init__(self, numbers: Iterable[Number], widest_gap: int, most: int) -> None:
        self._limits = widest_gap, most
        numbers = set(numbers)
        self.apart: set[Number] = set()
        self.set_apart(each for each in numbers if len(each.extent) > most)
        self.together = merge(numbers - self.apart, *self._limits)

    @property
    def spans(self) -> list[Span]:
        return [*self.together, *self.factors, *self.values, *self.factors]

    def set_apart(self, numbers: Iterable[Number]) -> None:
        self.apart.update(numbers)
        self.factors = merge((each.factor for each in self.apart), *self._limits)
        self.values = merge((each.unscaled for each in self.apart), *self._limits)
