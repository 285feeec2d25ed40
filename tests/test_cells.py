from hypothesis import given
from hypothesis import strategies as st

from edgecore.common.cells import as_text, from_text


@given(st.text("=+-@'\t\ra ,\""))
def test_a_name_never_starts_a_formula_and_comes_back_the_same(name):
    assert not as_text(name).startswith(("=", "+", "-", "@", "\t", "\r"))
    assert from_text(as_text(name)) == name


def test_an_ordinary_name_is_unchanged():
    assert as_text("Küche") == "Küche"
