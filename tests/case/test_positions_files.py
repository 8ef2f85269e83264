"""Tables and arrays of positions, as people and their tools save them."""

import bz2
import gzip
import io
import lzma
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA

import itompi
from itompi.io.positions import read_positions
from itompi.io.tables import read_table
from itompi.units import Scales

POINTS = np.array([[0.5, 1.25], [7.125, 0.001], [3.0, 5.5]])
ROWS = "0.5,1.25\n7.125,0.001\n3.0,5.5\n"
SPACED = ROWS.replace(",", " ")
IN_METRES = Scales(100.0, 1.0, 1.0, 0.6)


def read(tmp_path, content, dimensions=2, scales=None):
    (tmp_path / "p").write_bytes(content if isinstance(content, bytes) else content.encode())
    return np.concatenate(list(read_positions(tmp_path / "p", dimensions, scales)))


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def as_hdf5(file, units=None, **arrays):
    with h5py.File(file, "w") as stored:
        for name, array in arrays.items():
            stored.create_dataset(name, data=array).attrs.update({"units": units} if units else {})


def as_zip(file, name):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, ROWS)


RECORDS = np.rec.fromarrays(POINTS.T[::-1], names="y,x")
READABLE = {
    "mixed spaces": b"0.5 1.25\n7.125\t1e-3\n  3   5.5",
    "an empty last row": b"x,y\r\n0.5,1.25\r\n7.125,0.001\r\n3,5.5\r\n,\r\n",
    "quotes and names": b'\xef\xbb\xbf"id","Y (cm)","X (cm)"\n"a","1.25","0.5"\nb,0.001,7.125\nc,5.5,3\n',
    "a title and semicolons": b"Parcels of run 3\n\nx;y\n0,5;1,25\n7,125;0,001\n3;5,5\n",
    "comments and Fortran": b"# made by hand\n# x y\n0.5 1.25 # first\n7.125 1.0D-03\n\n3 5.5\n",
    "decimal commas": b"0,5 1,25\n7,125 0,001\n3,0 5,5\n",
    "quoted decimal commas": '"0,5","1,25"\n"7,125","0,001"\n3,"5,5"\n',
    "commas and spaces": b"0.5, 1.25\n7.125, 0.001\n3, 5.5\n",
    "UTF-16": "x\ty\r\n0.5\t1.25\r\n7.125\t0.001\r\n3\t5.5\r\n".encode("utf-16"),
    "cp1252": f"# Größe in µm\nx,y\n{ROWS}".encode("cp1252"),
    "a title as wide as the table": f"Tracer seeds\n{SPACED}",
    "a title with a number": f"Seeds of run 5\n\n# the radius is small\n{SPACED}",
    "pandas": f"0,1\n{ROWS}",
    "pandas with its index": ",0,1\n0,0.5,1.25\n1,7.125,0.001\n2,3.0,5.5\n",
    "pandas twice": "Unnamed: 0,0,1\n0,0.5,1.25\n1,7.125,0.001\n2,3.0,5.5\n",
    "pandas with names": ",y,x\n0,1.25,0.5\n1,0.001,7.125\n2,5.5,3.0\n",
    "pandas with tabs": "\t0\t1\n0\t0.5\t1.25\n1\t7.125\t0.001\n2\t3.0\t5.5\n",
    "pandas printed": "       0      1\n0  0.500  1.250\n1  7.125  0.001\n2  3.000  5.500\n",
    "R": '"y" "x"\n"1" 1.25 0.5\n"2" 0.001 7.125\n"3" 5.5 3\n',
    "R without names": '"","V1","V2"\n"1",0.5,1.25\n"2",7.125,0.001\n"3",3,5.5\n',
    "ParaView": '"Points:0","Points:1","Points:2"\n0.5,1.25,0\n7.125,0.001,0\n3,5.5,0\n',
    "Athena's names": "# [1]=x2 [2]=x1\n1.25 0.5\n0.001 7.125\n5.5 3\n",
    "a label": "% columns: y, x\n1.25 0.5\n0.001 7.125\n5.5 3\n",
    "velocities and gaps beside": "vx,x,x_err,y,note\n1,0.5,,1.25\n,7.125,2,0.001,far\nnan,3,1,5.5,\n",
    "empty columns": "y_pc,x_pc,note,by,on\n1.25,0.5,,,\n0.001,7.125,,,\n5.5,3,,,\n",
    "units in brackets": f"x y\n[pc] [pc]\n---- ----\n{SPACED}",
    "a code fence": f"```csv\n{ROWS}```\n",
    "joined files": "x,y\n0.5,1.25\nx,y\n7.125,0.001\n3,5.5\n",
    "Markdown": "| y | x |\n|---|---|\n| 1.25 | 0.5 |\n| 0.001 | 7.125 |\n| 5.5 | 3 |\n",
    "IPAC": "\\fixlen = T\n|     y|     x|\n|double|double|\n|    pc|    pc|\n|  null|  null|\n"
    "   1.25    0.5\n  0.001  7.125\n    5.5    3.0\n",
    "gzip": gzip.compress(ROWS.encode(), mtime=0),
    "bzip2": bz2.compress(ROWS.encode()),
    "xz": lzma.compress(ROWS.encode()),
    "npz": saved(np.savez, POINTS),
    "npz by name": saved(np.savez_compressed, y=POINTS[:, 1], x=POINTS[:, 0], mass=[1]),
    "npy of records": saved(np.save, RECORDS),
    "HDF5 of records": saved(as_hdf5, table=RECORDS),
}


@pytest.mark.parametrize("content", READABLE.values(), ids=READABLE)
def test_positions_are_read_as_people_save_them(content, tmp_path):
    assert np.array_equal(read(tmp_path, content)[:, :2], POINTS)


@pytest.mark.parametrize("name", ["numbered_columns", "reversed_with_units", "id_and_units", "units_row"])
def test_columns_go_by_their_names(name):
    [rows] = read_positions(DATA / f"positions/{name}.csv", 3)
    assert rows.tolist() == [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]


@pytest.mark.parametrize(
    ("name", "message"),
    [("spherical", "line 1: the headings are r, theta, phi"), ("missing_value", r"line 3: .* missing for x \(nan\)")],
)
def test_other_coordinates_and_gaps_are_named(name, message):
    with pytest.raises(itompi.InputError, match=message):
        list(read_positions(DATA / f"positions/{name}.csv", 3))


REFUSED = [
    ("1 2\n3 four\n", "line 2: 'four' is not a number"),
    ("one 2\n3 4\n", "line 1: 'one' is not a number"),
    ("1,0.5,0.25\n2,0.1,0.3\n", "line 1: 3 columns"),
    ("x,y\n0,5,1,25\n", "line 2: 4 columns under 2 headings"),
    ("1 2\n3\n", "line 2: 1 columns"),
    ("x,y\n#DIV/0!,1\n2,3\n", "line 2: '#DIV/0!' is not a number"),
    ("1 nan\n", "line 1: a value is missing for column 2"),
    ("x,y\n1,\n2,3\n", "line 2: a value is missing for y"),
    ("x,y\nNA,NA\n2,3\n", r"line 2: a value is missing for x \(NA\)"),
    ("x,y\n1,inf\n", "line 2: 'inf' is not a finite number"),
    ("id,x,y\n1,2,3\nTotal,2,3\n", "line 3: 'Total' starts a summary"),
    ("x,y\n1 pc,2 pc\n", "line 2: `1 pc,2 pc` is not a row of bare numbers"),
    ("x y\n", "holds no positions"),
    (f"# r phi\n{SPACED}", "line 1: the headings are r, phi"),
    (f"east,north\n{ROWS}", "the headings are east, north"),
    (f"x,z\n{ROWS}", "the headings are x, z"),
    (f"x [deg],y [deg]\n{ROWS}", "deg is an angle"),
    (f"x_pc,y_kpc\n{ROWS}", r"in pc, kpc; .*\[units\]"),
    ("x_pc,x_kpc,y\n1,2,3\n", "x_pc and x_kpc could each be x"),
    (f"# the order is y, x here\n{SPACED}", "line 1: if y, x are the columns"),
    ("0,1\n2,3\n", "line 1: `0,1` may be a row or the columns' numbers"),
    ("1,234\t500\n2,500\t20\n", "line 1: the comma in 1,234 may mark decimals or thousands"),
    ("1.234;0,5\n", "0,5 has a comma, but 1.234 has a point"),
    ("0.5 " * 10_000, "line 1: longer than the limit"),
    (b"SIMPLE  =                    T" + b" " * 50, "FITS format.*astropy and save it as CSV"),
    (gzip.compress(b"SIMPLE  =   T", mtime=0), "FITS format"),
    (gzip.compress(ROWS.encode(), mtime=0)[:-9], "cannot read"),
    (saved(as_zip, "xl/workbook.xml"), "spreadsheet format.*save it as CSV"),
    (saved(as_zip, "p.csv"), "zip format.*unpack it"),
    (b"PAR1\x15\x04", "Parquet"),
    (POINTS.tobytes(), "is not text"),
    (saved(np.savez, a=POINTS, b=POINTS), "one array `positions`.*it has a, b"),
    (saved(np.save, np.array([[1, 2], [3, np.nan]])), "row 2: a value is missing for y"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_file_that_cannot_be_read_safely_is_refused(content, message, tmp_path):
    with pytest.raises(itompi.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "factors"),
    [
        (f"x_km,y [cm]\n{ROWS}", [1000, 0.01]),
        (f"x,y\nkm,code\n{ROWS}", [1000, 1]),
        (READABLE["IPAC"].replace("pc", "km"), [1000, 1000]),
        (f"# %ECSV 1.0\n# - {{name: x, unit: km, datatype: float64}}\nx y\n{SPACED}", [1000, 1]),
        (saved(as_hdf5, "km", positions=POINTS), [1000, 1000]),
        (saved(as_hdf5, "code_length", positions=POINTS), [1, 1]),
    ],
    ids=["headings", "a row", "IPAC", "ECSV", "an attribute", "a snapshot's"],
)
def test_stated_units_are_converted_if_the_case_has_units(content, factors, tmp_path):
    assert np.array_equal(read(tmp_path, content, scales=IN_METRES), POINTS * factors)
    with pytest.raises(itompi.InputError, match=r"line 1: .*wrong dimension"):
        read(tmp_path, f"x [km/s],y\n{ROWS}", scales=IN_METRES)


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1, max_size=30),
    order=st.permutations(range(3)),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", " | "]),
    title=st.sampled_from(["", "Seeds of run 7\n\n", "# a, b\n"]),
    mark=st.sampled_from(["", "# "]),
)
def test_any_numbers_come_back_to_the_bit(rows, order, separator, title, mark, tmp_path):
    lines = [mark + separator.join("xyz"[n] for n in order)] + [separator.join(repr(r[n]) for n in order) for r in rows]
    assert read(tmp_path, title + "\n".join(lines), 3).tolist() == [list(row) for row in rows]


def test_a_journals_table_keeps_its_lines_and_its_preamble(tmp_path):
    preamble = (
        "Title: A curve\n=====\n Bytes Format Units Label\n 1- 9 E9.3 K T Temperature\n11-18 E8.2 --- L Loss\n---\n"
    )
    (tmp_path / "t").write_text(preamble + "1.0e+04 4.7e-24 \n\n# a break\n2.0e+04 7.6e-24")
    table = read_table(tmp_path / "t", "table")
    assert (table.lines.tolist(), table.headings, table.preamble[0]) == ([7, 10], ("", ""), "Title: A curve")
    assert table.column(1).tolist() == [4.7e-24, 7.6e-24]
