import pytest

from cmz_safe_control.nodes.parameters import FLAG, NUMBERS, POSITIVE, TEXTS, integer


@pytest.mark.parametrize(
    ("check", "given", "value"),
    [
        (POSITIVE, 1, 1.0),
        (POSITIVE, "1e-3", 0.001),
        (integer(0), 2.0, 2),
        (integer(0), 2**63 - 1, 2**63 - 1),
        (NUMBERS, [1, 2], (1.0, 2.0)),
        (NUMBERS, 0.5, (0.5,)),
        (NUMBERS, "[[1, 1.1], [0, 2]]", (1.0, 1.1, 0.0, 2.0)),
        (TEXTS, "a.csv", ("a.csv",)),
        (TEXTS, [""], ()),
    ],
)
def test_a_value_is_taken_as_people_write_it(check, given, value):
    assert repr(check.convert(given)) == repr(value)


@pytest.mark.parametrize(
    ("check", "given"),
    [
        (POSITIVE, 0),
        (POSITIVE, True),
        (POSITIVE, float("inf")),
        (POSITIVE, [1.0]),
        (integer(0), 1.5),
        (integer(0, 5), 6),
        (NUMBERS, [float("nan")]),
        (NUMBERS, "much"),
        (TEXTS, [1]),
        (FLAG, "yes"),
    ],
)
def test_a_wrong_value_is_refused(check, given):
    with pytest.raises(ValueError):
        check.convert(given)
