import pytest

from edgecore.discovery.formulas import formula_of


@pytest.mark.parametrize(
    ("inside", "path", "of_ten"),
    [
        ("value", "", 10),
        ("value | float * 0.1", "", 1),
        ("value_json.a / 100", "a", 0.1),
        ("(value_json.a | float(0) / 4) | round(1)", "a", 2.5),
        ("value_json.a | int - 32 / 2", "a", -6),
        ("(value_json['a b'][0] - 32) * 5 / 9", "a b.0", -110 / 9),
        ("value_json.a.0.b", "a.0.b", 10),
        ("value_json.get('a')", "a", 10),
        ("value_json.get('a', {}).get(\"b\", 0) | is_defined", "a.b", 10),
        ("100 - 2 * float(value_json.a, 0)", "a", 80),
        ("-value_json.a", "a", -10),
        ("value_json.a | multiply(0.5) | add(1)", "a", 6),
        ("value_json.a / 10 if value_json.a is defined else None", "a", 1),
    ],
)
def test_a_template_that_scales_one_number(inside, path, of_ten):
    formula = formula_of(f"{{{{ {inside} }}}}")
    assert ".".join(formula.path) == path
    assert 10 * formula.scale + formula.offset == pytest.approx(of_ten)


@pytest.mark.parametrize(
    "inside",
    [
        "",
        "7",
        "value_json.a * value_json.b",
        "value_json.a + value_json.b",
        "1 / value",
        "value / 0",
        "value * 0",
        "value * 1e999",
        "value ** 2",
        "value // 10",
        "value | abs",
        "value | int(base=16)",
        "int(value, 0, 16)",
        "value.split(',')[0]",
        "value_json.a[1:]",
        "value_json.a if value_json.id == 7 else 0",
        "value }} {{ value",
        "value_json.get('a'",
        "(" * 500 + "value" + ")" * 500,
        "-" * 149,
    ],
)
def test_any_other_is_not_understood(inside):
    assert formula_of(f"{{{{ {inside} }}}}") is None
