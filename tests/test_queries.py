"""The query text, and clients."""

import contextlib
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgecore import Client, InputError, Query
from edgecore.queries.clients import as_clients
from edgecore.queries.timing import AboutEvery, Every, Learned, Seconds

NAMES = ("north", "north wall", "south1", "south2", "a,b", "T[1]", "every")


@pytest.mark.parametrize(
    ("text", "query", "timing"),
    [
        ("state", Query("state"), Learned()),
        ("  MAX   Every  6 ", Query("max"), Every(6)),
        ("count -5..0 every 6 from 2", Query("count", -5, 0), Every(6, 2)),
        ("count 13.7.. about every 6.5", Query("count", low=13.7), AboutEvery(6.5)),
        ("count ..−1e3", Query("count", high=-1000), Learned()),
        ("count .5 .. 2", Query("count", 0.5, 2), Learned()),
        ("quantile 0.9 every 30s", Query("quantile", level=0.9), Every(Seconds(30))),
        ("min every 5 min from 30s", Query("min"), Every(Seconds(300), Seconds(30))),
        ("median every hour", Query("median"), Every(Seconds(3600))),
        ("mean every slot", Query("mean"), Every(1)),
        ("max of a , b* every 2 slots", Query("max", over=("a", "b*")), Every(2)),
        ("max of north wall", Query("max", over=("north wall",)), Learned()),
        ('max of "a,b", "x every 2"', Query("max", over=("a,b", "x every 2")), Learned()),
        ('max of "Küche ""Süd"""', Query("max", over=('Küche "Süd"',)), Learned()),
    ],
)
def test_texts_are_understood(text, query, timing):
    client = Client(text)
    assert (client.query, client.timing, client.name) == (query, timing, query.kind)
    assert Query.parse(text) == query


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "asks for nothing"),
        ("every 6", "asks for nothing"),
        ("maxx", "did you mean 'max'"),
        ("max north", "'of NAMES'"),
        ("count", "needs a range"),
        ("count 1,5..2", "a point for decimals"),
        ("count 5...9", "needs a range"),
        ("count 9..5", "put the low end first"),
        ("count 1e999..", "too large"),
        ("quantile 90", "from 0 to 1"),
        ("max of", "needs sensor names"),
        ('max of "a', "needs sensor names"),
        ("max every", "is not a timing"),
        ("max every 0", "expected 1 to"),
        ("max every 0s", "longer than zero"),
        ("max every 1.5", "not a whole number of slots"),
        ("max every 6 from -1", "expected 0 to"),
        ("max every 6 weeks", "not a length of time"),
        ("max every 6 of north", "names come before the timing"),
        ("max about every 6 from 2", "is not a timing"),
        (6, "a query is a text"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Client(text)


@pytest.mark.parametrize(
    ("listed", "members"),
    [("south*, north", [0, 2, 3]), ("north*, north", [0, 1]), ("T[1]", [5]), ('"every"', [6])],
)
def test_names_and_patterns_pick_quantities(listed, members):
    assert Query.parse(f"max of {listed}").members(NAMES) == members


def test_an_accent_matches_however_it_is_encoded():
    assert Query.parse("max of Ku\u0308che").members(["Bad", "K\u00fcche"]) == [1]


def test_a_subset_must_exist_and_suit_its_query():
    with pytest.raises(InputError, match="did you mean 'north'"):
        Query.parse("max of nort").members(NAMES)
    with pytest.raises(InputError, match="at least two"):
        Query.parse("variance of north, nort?").members(NAMES)


def test_times_become_slots():
    assert Client("max every 5min from 30s").timing.slots(10) == (30, 3)
    assert Client("max every 300ms").timing.slots(0.1) == (3, 0)
    assert Client("max about every 15s").timing.slots(10) == 1.5
    with pytest.raises(InputError, match=r"1\.5 is not a whole number of slots of 10s"):
        Client("max every 15s").timing.slots(10)
    with pytest.raises(InputError, match="give the model a step"):
        Client("max every 15s").timing.slots(None)


def test_clients_get_distinct_names():
    clients = as_clients(["count 1..", "count 2..", Client("max", name="count-2"), Query("min")])
    assert [client.name for client in clients] == ["count", "count-3", "count-2", "min"]
    with pytest.raises(InputError, match="'a' 2 times"):
        as_clients([Client("max", "a"), Client("min", "a")])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": ""}, "a client's name is ''"),
        ({"weight": -1}, "the weight of 'max' is -1"),
        ({"tolerance": math.nan}, "the tolerance of 'max' is nan"),
        ({"timing": 6}, "timing is 6; expected text"),
    ],
)
def test_bad_settings_of_a_client_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Client("max", **options)


numbers = st.floats(allow_nan=False, allow_infinity=False)
subsets = st.lists(
    st.text(min_size=1, max_size=6)
    | st.lists(st.sampled_from(["every", "of", " ", '"', ",", "6", "\n"]), min_size=1).map("".join),
    max_size=3,
).map(tuple)
queries = st.one_of(
    st.builds(Query, st.sampled_from(["state", "mean", "variance", "max", "median"]), over=subsets),
    st.builds(Query, st.just("quantile"), level=st.floats(0, 1), over=subsets),
    st.builds(Query, st.just("count"), low=numbers, over=subsets),
    st.builds(lambda a, b: Query("count", *sorted([a, b])), numbers, numbers),
)
spans = st.integers(1, 10**9) | st.integers(1, 10**6).map(lambda count: Seconds(count / 4))
timings = st.just(Learned()) | st.builds(AboutEvery, spans) | st.builds(Every, spans, spans)


@settings(max_examples=120)
@given(queries, timings)
def test_any_client_comes_back_from_its_text(query, timing):
    again = Client(Client(query, timing=timing).text)
    assert (again.query, again.timing) == (query, timing)


words = ["max", "count", "quantile", "of", "every", "about", "from", "6", "1e999", "..", "s", '"']


@settings(max_examples=120)
@given(st.lists(st.sampled_from([*words, " ", " ", "-", ","]) | st.text(max_size=2)).map("".join))
def test_any_text_is_understood_or_refused_cleanly(text):
    for start in ("", "max ", "max every ", "max of "):
        client = None
        with contextlib.suppress(InputError):
            client = Client(start + text)
        assert client is None or Client(client.text).query == client.query
