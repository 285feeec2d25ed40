"""One pass through a plan's spans: which to send next, and what the replies held."""

import math
from collections.abc import Generator, Mapping

from edgecore.links.devices import Measurement, Sensor
from edgecore.links.modbus.frames import Reply
from edgecore.links.modbus.registers import measure
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.modbus.spans import Number, Plan, Span, merge

UNIT_IS_AWAY = "the unit did not answer its gateway"
GATEWAY_TIMEOUT = 11
ABOUT_THE_REGISTERS = (2, 3, 4)  # devices refuse a gap or a long read with any of these
_EXCEPTIONS = {
    1: "illegal function: swap `input_register` and `holding_register`, "
    "or `coil` and `discrete_input`",
    2: "illegal address: registers count from 0, so 40001 is holding_register 0",
    3: "illegal value: check `type`, since some devices give only whole numbers' registers",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to the unit",
    GATEWAY_TIMEOUT: UNIT_IS_AWAY,
}
_SCALE_CHANGED = "its `scale_register` changed while it was read"

# A number's own registers and then its scale's, or why there are none.
_Results = dict[Number, list[tuple[int, ...]] | str]
# Yields each span to send, and is sent its reply, or None after a timeout.
_Steps = Generator[Span, Reply | None, None]


class _SilenceError(Exception):
    """The unit does not answer, so the rest of the plan is left unread."""


class Read:
    """`span` is the next request, or None once the read is over.

    Some devices ignore a read of a register that they lack, so a silence may be a gap's fault.
    A read that `insists` finds that out at once. Any other leaves it to the next.
    """

    def __init__(self, plan: Plan, *, insists: bool) -> None:
        self.results: _Results = {}
        self.is_silent = False  # it has ended in a timeout
        self._plan, self._insists = plan, insists
        self._steps = self._read_plan()
        self.span: Span | None = next(self._steps, None)

    def take(self, reply: Reply | None) -> None:
        """Takes the reply to `span`, or None for a timeout."""
        try:
            self.span = self._steps.send(reply)
        except StopIteration:
            self.span = None
        except _SilenceError:
            self.span, self.is_silent = None, True

    def outcome(
        self, sensors: Mapping[Sensor, ModbusAddress], failure: str | None
    ) -> dict[Sensor, Measurement] | str:
        """Their measurements, or why there are none. `failure` is why the rest was not read."""
        measured, reasons = {}, []
        for sensor, address in sensors.items():
            found = self.results.get(Number.at(address), failure or "it was not read")
            if isinstance(found, str):
                reasons.append(found)
                measured[sensor] = Measurement(math.nan, found)
            else:
                measured[sensor] = measure(sensor, address, *found)
        return reasons[0] if len(reasons) == len(measured) else measured

    def _read_plan(self) -> _Steps:
        plan, before, values, after = self._plan, _Results(), _Results(), _Results()
        yield from self._read_spans(plan.together, self.results)
        yield from self._read_spans(plan.factors, before)
        yield from self._read_spans(plan.values, values)
        yield from self._read_spans(plan.factors, after)
        for number in plan.apart:
            own, first, last = values[number.unscaled], before[number.factor], after[number.factor]
            if isinstance(own, list) and isinstance(first, list) and isinstance(last, list):
                self.results[number] = own + first if first == last else _SCALE_CHANGED
            else:
                self.results[number] = next(r for r in (own, first, last) if isinstance(r, str))

    def _read_spans(self, spans: list[Span], results: _Results) -> _Steps:
        """A span that the device will not take is replaced in `spans`, for good."""
        at = 0
        while at < len(spans):
            span = spans[at]
            if is_doubted := span.is_doubted:
                yield from _probe(span)
            reply = yield span
            if reply is None:
                spans[at : at + 1] = self._after_silence(span, is_unit_there=is_doubted)
            elif reply.exception in ABOUT_THE_REGISTERS and len(span.numbers) > 1:
                spans[at : at + 1] = span.split()
            elif reply.exception in ABOUT_THE_REGISTERS and span.numbers[0].scale is not None:
                self._plan.set_apart(spans.pop(at).numbers)
            else:
                span.answered |= reply.exception is None
                results |= {each: _found(each, span, reply) for each in span.numbers}
                at += 1

    def _after_silence(self, span: Span, *, is_unit_there: bool) -> list[Span]:
        """The spans to try in its place."""
        if span.answered or not (gaps := span.gaps):
            raise _SilenceError
        if (self._insists or is_unit_there) and len(runs := span.runs()) > 1:
            return runs
        if is_unit_there:  # only then is a number parted from its scale
            parted = {each for each in span.numbers if gaps.intersection(each.extent)}
            self._plan.set_apart(parted)
            return merge(set(span.numbers) - parted, widest_gap=0)
        span.silences += 1
        if not self._insists:
            raise _SilenceError
        return [span]


def meaning_of(exception: int) -> str:
    meaning = _EXCEPTIONS.get(exception, "see the device's manual")
    return f"Modbus exception {exception}, {meaning}"


def _probe(span: Span) -> _Steps:
    """Asks for one of its numbers alone, another each time, to see if the unit is there."""
    number = span.numbers[(span.silences - 1) % len(span.numbers)]
    if (yield Span([number.unscaled])) is None:
        span.silences += 1
        raise _SilenceError


def _found(number: Number, span: Span, reply: Reply) -> list[tuple[int, ...]] | str:
    if reply.exception is not None:
        return meaning_of(reply.exception)
    parts = [number] if number.scale is None else [number, number.factor]
    return [reply.registers[each.first - span.first : each.end - span.first] for each in parts]
