"""The conditions that select cells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from itompi import InputError
from itompi.trace.where import Condition

RHO, X = np.array([0.5, 2.0, 6.0, 9.0, 20.0]), np.array([0.1, 0.9, 0.2, 0.7, 0.4])
FIELDS = {"density": RHO, "x": X}


def passes(text):
    condition = Condition(text)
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
        ("density > 5 # & x < 1", "not a condition"),
        ("density > '1e-24 g/cm**3'", "code units"),
        ("densty > 5", "did you mean 'density'"),
        ("sqr(density) > 5", "did you mean 'sqrt'"),
        ("max(density, x) > 5", "one argument"),
        ("density.max() > 5", "only fields"),
        ("density[0] > 5", "only fields"),
        ("density > 1" + "0" * 400, "too large"),
        ("+".join(["x"] * 500) + " > 1", "nested"),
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
