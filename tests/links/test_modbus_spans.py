"""How a poll is split into requests, against units whose registers change with each request."""

from hypothesis import given, settings
from hypothesis import strategies as st

from edgecore.links.modbus.frames import Reply
from edgecore.links.modbus.read import Read
from edgecore.links.modbus.spans import Number, Plan

PLACES = st.integers(0, 40) | st.integers(0, 300)
REGISTERS = st.builds(
    lambda function, first, width, scale: Number(function, first, first + width, scale),
    st.sampled_from([3, 4]),
    PLACES,
    st.sampled_from([1, 2, 4]),
    st.none() | PLACES,
)
BITS = st.builds(lambda f, n: Number(f, n, n + 1), st.sampled_from([1, 2]), st.integers(0, 3000))
NUMBERS = st.sets(REGISTERS | BITS, min_size=1, max_size=25)
REFUSAL = Reply((), 2, [])


def play(plan, answer):
    """Reads the plan from a unit that gives `answer(span)`. Returns the read and its spans."""
    read, sent = Read(plan, insists=True), []
    while span := read.span:
        sent.append(span)
        read.take(answer(span))
        assert len(sent) < 1000
    return read, sent


def own_addresses(span):
    return Reply(tuple(range(span.first, span.end)), None, [])


def expected(number):
    own = tuple(range(number.first, number.end))
    return [own] if number.scale is None else [own, (number.scale,)]


@settings(max_examples=200)
@given(NUMBERS, st.integers(0, 125), st.integers(4, 125))
def test_each_number_comes_whole_from_one_reply_that_fits_with_its_scale(numbers, gap, most):
    read, sent = play(Plan(numbers, gap, most), own_addresses)
    assert read.results == {each: expected(each) for each in numbers}
    assert all(span.length <= most * (16 if span.function < 3 else 1) for span in sent)
    for each in numbers:
        wanted = {n for part in expected(each) for n in part}
        if max(wanted) - min(wanted) < most:
            span = next(span for span in sent if each in span.numbers)
            assert span.function == each.function
            assert wanted <= set(range(span.first, span.end))


@settings(max_examples=200)
@given(NUMBERS, st.integers(4, 125), st.integers(1, 8))
def test_no_number_is_joined_to_the_scale_of_another_moment(numbers, most, steady_for):
    moments = iter(range(1000))

    def answer(span):
        return Reply((next(moments) // steady_for,) * span.length, None, [])

    read, _ = play(Plan(numbers, 32, most), answer)
    for number, found in read.results.items():
        if isinstance(found, str):
            assert "changed while it was read" in found
            assert len(number.extent) > most
        else:
            assert len({moment for part in found for moment in part}) == 1


@settings(max_examples=200)
@given(NUMBERS, st.sampled_from([REFUSAL, None]), st.integers(4, 125))
def test_a_unit_that_takes_no_gap_or_no_long_read_is_still_read(numbers, refusal, longest):
    present = {(each.function, n) for each in numbers for part in expected(each) for n in part}

    def answer(span):
        if any((span.function, n) not in present for n in range(span.first, span.end)):
            return refusal
        return REFUSAL if span.length > longest else own_addresses(span)

    plan = Plan(numbers, 32, 125)
    assert play(plan, answer)[0].results == {each: expected(each) for each in numbers}
    assert all(answer(span) == own_addresses(span) for span in play(plan, answer)[1])


def test_a_unit_that_is_asleep_at_first_still_gives_a_number_and_its_scale_in_one_reply():
    plan = Plan([number := Number(3, 71, 72, scale=75)], 32, 125)
    assert [len(play(plan, lambda _: None)[1]) for _ in range(3)] == [2, 1, 1]
    play(plan, own_addresses)
    read, (span,) = play(plan, own_addresses)
    assert (read.results, span.length) == ({number: expected(number)}, 5)
