"""Cooling tables are published from cold to hot, and from hot to cold."""

import numpy as np
import pytest

from itompi import InputError
from itompi.case.keys.sources import Cooling
from itompi.io.cooling_table import read_cooling_table


def read(directory, text):
    (directory / "table.txt").write_text(text, "utf-8")
    return read_cooling_table(Cooling(table=directory / "table.txt", convention="n-n"))


@pytest.mark.parametrize(
    "text",
    [
        "Hottest first\nT (K),Lambda (erg cm3/s)\n1e6,1e-22\n1e5,1e-21\n1e4,1e-23\n",
        "6 -22\n5 -21\n4 -23\n",
        "Lambda;T\n1,0e-22;1e6\n1,0e-21;1e5\n1,0e-23;1e4\n",
        "1e6 1e-22\n1e5 1e-21\n1e4 1e-23\n1e3 0\n1e2 0\n",
    ],
)
def test_a_falling_table_is_read_as_a_rising_one(text, tmp_path):
    np.testing.assert_allclose(read(tmp_path, text), [[1e4, 1e5, 1e6], [1e-23, 1e-21, 1e-22]], rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("8 -23\n7 -22\n9 -22\n5 -21\n4 -23\n", "line 3: T must fall from row to row, but is 9"),
        ("8 -23\n7 -22\n7 -22\n5 -21\n", "line 3: T must fall"),
        ("9 -23\n5 -22\n6 -22\n7 -21\n", "line 2: T must rise"),
        ("1e7 0\n1e6 1e-22\n1e5 1e-21\n", "line 1: Λ may vanish only in the coldest rows"),
        ("1e7 1e-23\n1e6 1e-22\n1e5 -1e-21\n", "line 3: Λ is negative"),
    ],
)
def test_a_row_that_is_out_of_place_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
