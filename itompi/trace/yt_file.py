"""One output of another code, as yt reads it. Every value is in that code's own units."""

import gc
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from itompi.errors import InputError
from itompi.grid import AXES
from itompi.trace import ramses
from itompi.trace.resample import Resampler, Window
from itompi.trace.series import require_sound

_VELOCITIES = [f"velocity_{axis}" for axis in AXES]
_CODES = {"AthenaPP": "Athena++"}
# The names that codes give to passive scalars: as mass fractions, and as densities.
_FRACTION = re.compile(r"r\d+|(?:hydro_)?scalar_?\d+|[Mm]etallicity")
_ATHENA_DENSITY = re.compile(r"s\d+")


class NotAnOutput(InputError):
    """yt knows no code that writes such a file."""


class Header(NamedTuple):
    path: Path
    code: str
    time: float
    cells: tuple[int, ...]  # of the root grid
    corner: tuple[float, ...]
    size: tuple[float, ...]
    periodic: tuple[bool, ...]


class Contents(NamedTuple):
    fields: list[str]
    gamma: float | None
    finest_level: int


def _yt() -> Any:
    try:
        import yt
    except ImportError:
        raise InputError("reading other codes' files needs yt; install it with `pip install yt`") from None
    return yt


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Whatever goes wrong while the file is read becomes one message that names it."""
    yt, log = _yt(), logging.getLogger("yt")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield yt.load(path.absolute())
    except (InputError, MemoryError):
        raise
    except yt.utilities.exceptions.YTUnidentifiedDataType:
        raise NotAnOutput(f"{path} is not an output that yt can read, or it is cut short") from None
    except Exception as error:  # each of yt's readers fails in its own way
        reason = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{path} is cut short, damaged or of a kind that cannot be traced: {reason}") from error
    finally:
        log.setLevel(level)


def _code(dataset: Any) -> str:
    name = type(dataset).__name__.removesuffix("Dataset")
    return _CODES.get(name, name)


def _stretch(dataset: Any) -> float:
    """The code's lengths over yt's code_length. yt shrinks RAMSES's box to 1."""
    return float(dataset.parameters["boxlen"]) if _code(dataset) == "RAMSES" else 1.0


def read_header(path: Path) -> Header:
    with _opened(path) as dataset:
        geometry = str(getattr(dataset.geometry, "value", dataset.geometry))
        if geometry != "cartesian":
            raise InputError(f"{path} has {geometry} coordinates; only Cartesian grids can be traced")
        if dataset.cosmological_simulation:
            raise InputError(f"{path} is a cosmological run; expanding coordinates cannot be traced")
        periodic = dataset.periodicity
        if _code(dataset) == "RAMSES":
            ramses.check_output(path, Path(dataset.root_folder), dataset.parameters["ndim"])
            periodic = ramses.periodic_axes(Path(dataset.root_folder))
        count, stretch = int(dataset.dimensionality), _stretch(dataset)
        corner, size = (
            tuple((stretch * np.array(edge.to("code_length"), float))[:count].tolist())
            for edge in (dataset.domain_left_edge, dataset.domain_width)
        )
        cells = tuple(int(n) for n in dataset.domain_dimensions[:count])
        time = float(dataset.current_time.to("code_time"))
        if not np.isfinite(time):
            raise InputError(f"{path} has the time {time}")
        return Header(path, _code(dataset), time, cells, corner, size, tuple(map(bool, periodic[:count])))


def _fields(path: Path, dataset: Any) -> dict[str, tuple[str, str]]:
    """yt's name for each of our fields that the file has."""
    if "Particle" in type(dataset.index).__name__:
        raise InputError(f"{path} holds particles and no grid; only grid codes can be traced")
    known = set(dataset.derived_field_list)
    for name in ("density", *_VELOCITIES[: dataset.dimensionality]):
        if ("gas", name) not in known:
            held = ", ".join(field for _, field in dataset.field_list)
            raise InputError(f"{path} has no {name}, which tracing needs. It holds: {held}")
    found = {name: ("gas", name) for name in ("density", *_VELOCITIES, "pressure") if ("gas", name) in known}
    is_athena = _code(dataset) == "Athena++"
    if is_athena and ("athena_pp", "press") not in known:
        found.pop("pressure", None)  # yt would work it out from a guess at γ
    for kind, name in dataset.field_list:
        if kind in dataset.fluid_types and (
            _FRACTION.fullmatch(name) or (is_athena and _ATHENA_DENSITY.fullmatch(name))
        ):
            found["scalar_" + re.sub(r"^(hydro_)?scalar_?", "", name).lower()] = (kind, name)
    return found


def read_contents(path: Path) -> Contents:
    with _opened(path) as dataset:
        fields = list(_fields(path, dataset))
        gamma = None if _code(dataset) == "Athena++" else getattr(dataset, "gamma", None)
        return Contents(fields, gamma and float(gamma), int(dataset.index.max_level))


def refinement(path: Path, level: int) -> int:
    """How many cells of a level lie along a cell of the root grid."""
    with _opened(path) as dataset:
        return int(np.max(dataset.relative_refinement(0, level)))


def read_fields(path: Path, names: Sequence[str], window: Window) -> dict[str, np.ndarray]:
    """Fields in a window, indexed [x, y, z]. Mass, momentum, thermal energy and dyes are conserved."""
    with _opened(path) as dataset:
        sources = _fields(path, dataset)
        for name in names:
            if name not in sources:
                raise InputError(f"{path} has no {name}, though other snapshots do")
        resampler = Resampler(window, len(names))
        for chunk in _around(dataset, window).chunks([], "io"):
            _add_chunk(resampler, dataset, chunk, {name: sources[name] for name in names})
        fields = dict(zip(names, resampler.result().reshape(len(names), *(*window.cells, 1, 1)[:3]), strict=True))
    # A dataset is full of cycles, and would otherwise pile up with the next ones.
    dataset = chunk = None
    gc.collect()
    require_sound(path, fields)
    for name, values in fields.items():
        if name not in ("density", "pressure"):
            values /= fields["density"]
    return fields


def _around(dataset: Any, window: Window) -> Any:
    """yt picks cells by their centres, so take in all of each root cell that the window touches."""
    count, stretch = dataset.dimensionality, _stretch(dataset)
    low, high = (np.array(e.to("code_length"), float) for e in (dataset.domain_left_edge, dataset.domain_right_edge))
    margin = 0.51 * ((high - low) / dataset.domain_dimensions)[:count]
    low[:count] = np.maximum(window.edge(window.first) / stretch - margin, low[:count])
    high[:count] = np.minimum(window.edge(window.last) / stretch + margin, high[:count])
    return dataset.box(dataset.arr(low, "code_length"), dataset.arr(high, "code_length"))


def _add_chunk(resampler: Resampler, dataset: Any, chunk: Any, sources: dict[str, tuple[str, str]]) -> None:
    def values(field: tuple[str, str], unit: str) -> np.ndarray:
        return np.asarray(chunk[field].to(unit), float).ravel()

    axes, stretch = AXES[: dataset.dimensionality], _stretch(dataset)
    centres, widths = (stretch * np.array([values(("index", d + a), "code_length") for a in axes]) for d in ("", "d"))
    if not centres.size:
        return
    density = values(sources["density"], "code_mass/code_length**3") / stretch**3
    amounts = []
    for name, field in sources.items():
        if name == "density":
            amounts.append(density)
        elif name == "pressure":
            amounts.append(values(field, "code_mass/(code_length*code_time**2)") / stretch)
        elif name in _VELOCITIES:
            amounts.append(values(field, "code_length/code_time") * stretch * density)
        else:
            amounts.append(
                np.asarray(chunk[field], float).ravel() * (density if _FRACTION.fullmatch(field[1]) else 1.0)
            )
    resampler.add(centres, widths, amounts)
