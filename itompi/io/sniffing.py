"""Telling by its first bytes what a user's file is, so that a message can name the format and what to do."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from itompi.errors import InputError

_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_STARTS = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"\x93NUMPY": "NumPy .npy",
    b"\x89HDF": "HDF5",
    b"PK\x03\x04": "zip",
    b"SIMPLE  =": "FITS",
    b"\xd0\xcf\x11\xe0": "spreadsheet",
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"MATLAB ": "MATLAB",
    b"SQLite format": "SQLite",
    b"%PDF": "PDF",
    b"# vtk DataFile": "VTK",
    b"<?xml": "XML",
    b"<VOTABLE": "XML",
    b"<!DOCTYPE": "HTML",
    b"<html": "HTML",
    b'{"': "JSON",
    b"[{": "JSON",
    b"[[": "JSON",
    b"\x80\x04": "pickle",
    b"\x80\x05": "pickle",
}
_READERS = {
    "FITS": "astropy",
    "XML": "astropy",
    "Parquet": "pandas",
    "Feather": "pandas",
    "JSON": "pandas",
    "netCDF": "xarray",
    "MATLAB": "scipy.io.loadmat",
}


def format_starting(start: bytes | bytearray) -> str | None:
    """The format that starts with these bytes; None for text and for what is not known."""
    return next((name for magic, name in _STARTS.items() if start.startswith(magic)), None)


def format_of(path: Path, what: str) -> str | None:
    """`what` is the key that named the file."""
    if not path.is_file():
        raise InputError(f"{what}: {path} is a directory" if path.is_dir() else f"{what}: there is no file {path}")
    with reading(path, what):
        with path.open("rb") as file:
            found = format_starting(file.read(16))
        if found == "zip":
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
            if any(name.endswith(".npy") for name in names):
                return "NumPy .npz"
            return "spreadsheet" if {"xl/workbook.xml", "content.xml"} & set(names) else "zip"
        return "HDF5" if h5py.is_hdf5(path) else found


def open_unpacked(path: Path, found: str | None) -> Any:
    """The file's bytes, decompressed if its format is a compression."""
    return _OPENERS.get(found or "", open)(path, "rb")


def is_compressed(found: str | None) -> bool:
    return found in _OPENERS


def foreign(path: Path, what: str, found: str, wanted: str) -> InputError:
    cure = f"read it with {_READERS[found]} and save it as {wanted}" if found in _READERS else f"save it as {wanted}"
    if found in (*_OPENERS, "zip", "Zstandard"):
        cure = "unpack it first"
    return InputError(f"{what}: {path} is in the {found} format, which cannot be read here; {cure}")


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever the libraries raise for a damaged file into one message."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{what}: cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
