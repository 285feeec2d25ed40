import re

from hypothesis import example, given
from hypothesis import strategies as st

from edgecore.gateway.serving.topics import Topics, identifier, is_publishable, level

names = st.text(min_size=1, max_size=12)


@given(names)
@example("a/b/#")
@example("%2F")
def test_a_name_is_one_level_and_comes_back_whole(name):
    topic = f"edgecore/ask/{level(name)}"
    assert is_publishable(topic)
    assert topic.count("/") == 2
    assert Topics("edgecore").asking_client(topic) == name


@given(st.lists(st.lists(names, min_size=1, max_size=2).map(tuple), unique=True))
@example([("a b",), ("a_b",), ("a/b",), ("a", "b"), ("ä",), ("ö",)])
def test_identifiers_suit_home_assistant_and_stay_distinct(groups):
    identifiers = {identifier(*group) for group in groups}
    assert len(identifiers) == len(groups)
    assert all(re.fullmatch(r"[a-zA-Z0-9_-]+", each) for each in identifiers)
