"""The language of conditions and tallies."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from itompi import InputError
from itompi.case.expressions import Condition, Expression, parse_tally
from itompi.case.quantities import Dimension
from itompi.units import Scales

RHO, X = np.array([0.5, 2.0, 6.0, 9.0, 20.0]), np.array([0.1, 0.9, 0.2, 0.7, 0.4])
FIELDS = {"density": RHO, "x": X}


def passes(text):
    condition = Condition(text, "--where")
    condition.check_names(FIELDS)
    return condition.evaluate(FIELDS.get, lambda kind, values: getattr(np, kind)(values))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(density > 5) & (x < 0.5)", (RHO > 5) & (X < 0.5)),
        ("density > 5 & x < 0.5", (RHO > 5) & (X < 0.5)),
        ("density>5 && x<.5 || density<1", (RHO > 5) & (X < 0.5) | (RHO < 1)),
        (" density > 5 and\n not x < 0.5 ", (RHO > 5) & (X >= 0.5)),
        ("~(density > 5) | !(x != 0.7)", (RHO <= 5) | (X == 0.7)),
        ("2 <= density < 9", (RHO >= 2) & (RHO < 9)),
        ("-x^2 > −0.1", X**2 < 0.1),
        ("density > 0.4 * max(density)", RHO > 8),
        ("density - min(density) < mean(density)", RHO < 8),
        ("sqrt(abs(x - 0.5)) < log10(density) / pi", np.sqrt(abs(X - 0.5)) < np.log10(RHO) / np.pi),
        ("density < 9**9**9**9", RHO > 0),
    ],
)
def test_a_condition_means_what_it_seems_to(text, expected):
    assert passes(text).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a condition"),
        ("density", "where a comparison is needed"),
        ("density > 5 & x", "`x` is a number"),
        ("(density > 5) + 1 > 0", "true or false"),
        ("density = 5", "compare with =="),
        ("(density > 5", "brackets"),
        ("density > 0,5", "decimals with a point"),
        ("density > 5 # & x < 1", "only fields"),
        ("density > '1e-24 g/cm**3'", "code units"),
        ("densty > 5", "did you mean 'density'"),
        ("sqr(density) > 5", "did you mean 'sqrt'"),
        ("max(density, x) > 5", "one argument"),
        ("density.max() > 5", "only fields"),
        ("density[0] > 5", "only fields"),
        ("density > 1" + "0" * 400, "too large"),
        ("+".join(["x"] * 500) + " > 1", "nested"),
        ("(" * 1000 + "x > 1" + ")" * 1000, "nested"),
        ("-" * 3000 + "x > 1", "nested"),
        ("density > 1e4 K", "goes in quotes"),
        ("x" * 5000, "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_condition_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        passes(text)


def test_a_condition_is_never_executed(tmp_path):
    mark = tmp_path / "mark"
    for text in (f"open({str(mark)!r}, 'w')", f"density > len(open({str(mark)!r}, 'w').name)"):
        with pytest.raises(InputError):
            passes(text)
    assert not mark.exists()


WORDS = ["density", "x", "1", "2.5e3", "(", ")", "<", ">=", "==", "&", "|", "~", "+", "-", "**", "/", "max(", ",", "."]
WORDS += ["\0", "\\", "'", "@", "1j", "é", "in", "if", "None", "*", ":=", "[", "]"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(WORDS), max_size=7).map(" ".join), st.sampled_from(["", "x < "]))
def test_any_text_gives_truth_values_or_a_message(text, prefix):
    try:
        result = passes(prefix + text)
    except InputError:
        return
    assert result.dtype == bool


@pytest.mark.parametrize(
    ("before", "rest"),
    [
        ("x > 1 && ", "densty > 5"),
        ("x^2 > 1 |  x ", "= 5"),
        ("x > 1 & ", "(x < 2"),
        ("x > 1 &", ""),
        ("x > 1 | " * 50 + "x < ", "sqr(2)" + " | x > 1" * 50),
    ],
    ids=range(5),
)
def test_a_message_points_at_the_fault(before, rest):
    with pytest.raises(InputError, match=f"--where, at character {len(before) + 1}:") as refusal:
        passes(before + rest)
    *_, line, pointer = str(refusal.value).split("\n")
    assert line[pointer.index("^") :][:4] == rest[:4]


NUMBERS = st.recursive(
    st.sampled_from(["x", "density", "2.", "0.5", "3e0"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "%", "**", "*-", "**-"]), inner).map("".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
    ),
    max_leaves=6,
)


@given(NUMBERS)
def test_arithmetic_binds_as_in_python(text):
    numbers = {"a": np.float64(2), "b": np.float64(0.5), "c": np.float64(3)}
    with np.errstate(all="ignore"):
        expected = eval(text.replace("2.", "a").replace("0.5", "b").replace("3e0", "c"), FIELDS | numbers)
    np.testing.assert_allclose(Expression(text, "it").evaluate(FIELDS.get), expected, rtol=1e-12)


SCALES = Scales(length=3.0857e18, time=3.156e13, mass=1.989e33, mean_molecular_weight=0.6)


@pytest.mark.parametrize(
    ("name", "quantity", "expected"),
    [
        ("density", "1e-19 g/cm**3", 1e-19 * 3.0857e18**3 / 1.989e33),
        ("velocity_y", "-3 km s^-1", -3e5 * 3.156e13 / 3.0857e18),
        ("temperature", "2e4 K", 2e4),
        ("magnetic_x", "5 uG", 5e-6 / SCALES.magnetic),
        ("magnetic_x", "0.5 nT", 5e-6 / SCALES.magnetic),
    ],
)
def test_a_quantity_is_converted_to_code_units(name, quantity, expected):
    difference = pickle.loads(pickle.dumps(Expression(f"{name} + '{quantity}'", "it", SCALES)))
    assert difference.evaluate(lambda _: np.zeros(())) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('density > "1e4 K"', "character 11: .* wrong dimension"),
        ('"1 pc" < 2 * max(density)', "character 1: .* wrong dimension"),
        ('density > "1 cm**-3"', "mass of a particle"),
        ('sqrt(x**2 + y**2) < "1 pc**2"', "that of length"),
        ('1 < temperature < "1 keV"', "that of temperature"),
        ('temperature < "20 degC"', "in K"),
        ('log10(density * "1 pc") > 0', "pure number"),
        ('magnetic_x**2 + magnetic_y**2 > "25 uG**2"', "could mean B or"),
        ('magnetic_x * velocity_y > "1 gauss km/s"', "could mean B or"),
        ('density > "1 blob"', "not a known unit"),
        ('density > "x"', "a number and its unit"),
    ],
)
def test_a_wrong_quantity_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Condition(text, "it", SCALES)


@pytest.mark.parametrize(
    "text",
    [
        'sqrt((x - "1 pc")**2 + y^2) < "3 km/s" * time',
        'pressure / density > ("10 km/s")**2',
        'log10(density / "1 mp/cm**3") > 2',
        'x - 0.1 * time > "1 pc"',
        'unknown > "1 K"',
    ],
)
def test_quantities_that_may_fit_are_taken(text):
    assert Condition(text, "it", SCALES).evaluate(lambda _: RHO).shape == RHO.shape


def test_the_square_of_a_field_is_that_of_the_field_in_code_units():
    square = Expression('magnetic_x**2 - ("5 uG")**2', "it", SCALES)
    assert square.evaluate(lambda _: np.array(1e-5 / SCALES.magnetic)) == pytest.approx(75e-12 / SCALES.magnetic**2)


def test_a_tally_is_a_kind_and_its_argument():
    kind, warm = parse_tally("time(1 < density < 7)", "warm")
    assert (kind, warm.text, warm.evaluate(FIELDS.get).sum()) == ("time", "1 < density < 7", 2)
    kind, dose = parse_tally(" integral(density**2)", "dose")
    assert (kind, dose.dimension, dose.uses_box) == ("integral", Dimension(length=-6, mass=2), False)
    kind, contrast = parse_tally("max(density / mean(density))", "contrast")
    assert (kind, contrast.uses_box) == ("max", True)
    with pytest.raises(InputError, match="character 15: a mean over the box"):
        contrast.evaluate(FIELDS.get)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("density > 5", "a tally is one"),
        ("time(x > 1) + 1", "a tally is one"),
        ("intergal(x)", "did you mean 'integral'"),
        ("time(density)", "character 6: `density` is a number"),
        ("max(density > 1)", "true or false"),
        ("first()", "one argument"),
        (5, "must be text"),
    ],
)
def test_a_wrong_tally_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_tally(text, "warm")
