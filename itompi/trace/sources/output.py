"""What the adapter for a code gives: one snapshot's header, and its cells in blocks. See codes/template.py."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from itompi.case.text import decode
from itompi.errors import InputError
from itompi.trace.sources.base import Sinks
from itompi.trace.sources.probe import Probe
from itompi.units import Scales

# Besides a Grid's kinds of boundary. These are guessed from the gas.
UNKNOWN, NOT_PERIODIC = "unknown", "not periodic"
SHEARED = "sheared"
# If the files do not tell μ.
USUAL_WEIGHT = 0.6

# The coordinates and axes, by the names that FLASH, PLUTO and MPI-AMRVAC give them.
GEOMETRIES = {
    "cartesian": ("cartesian", "xyz"), "cylindrical": ("cylindrical", ("R", "z", "phi")),
    "polar": ("cylindrical", ("R", "phi", "z")), "spherical": ("spherical", ("r", "theta", "phi")),
}  # fmt: skip

Cells = tuple[slice, ...]
Read = Callable[[str, slice, Cells], Any]


@dataclass
class Blocks:
    """Boxes of cells that have one shape. Each level halves the cells along every axis."""

    level: Any  # [block]
    first: Any  # [block, axis]: the index of its lowest cell, among the cells of its level
    shape: Sequence[int]
    read: Read
    """Given a variable, a range of blocks and ranges of cells along x, y and z, it gives [block, x, y, z]."""
    is_leaf: np.ndarray | None = None  # [block, x, y, z]; None if all are

    def __post_init__(self) -> None:
        self.level = np.asarray(self.level, np.int64).reshape(-1)
        given = np.asarray(self.first, np.int64).reshape(len(self.level), -1)
        self.first = given if given.shape[1] == 3 else np.pad(given, ((0, 0), (0, 3 - given.shape[1])))
        self.shape = (*map(int, self.shape), 1, 1)[:3]

    @classmethod
    def patch(
        cls, level: int, first: Sequence[int], shape: Sequence[int], array: Callable[[str], Any], order: str = "xyz"
    ) -> Self:
        """One box. `array` gives a variable, with its axes in `order`, as anything that is read when it is sliced."""

        def read(name: str, blocks: slice, cells: Cells) -> np.ndarray:
            stored = array(name)
            ranges = cells[: stored.ndim]
            values = np.asarray(stored[ranges]) if order == "xyz" else np.asarray(stored[ranges[::-1]]).T
            return values.reshape(1, *(*values.shape, 1, 1)[:3])

        return cls([level], [first], shape, read)


class Output(ABC):
    """One snapshot. Making it reads only the header, and it must be fit to pickle."""

    code: str
    roles: Mapping[str, str] = {}
    """What the code's variables are, from those in variables.ROLES."""
    fractions = densities = "(?!)"
    """Patterns for the names of dyes that are stored as c, and as ρc."""

    path: Path
    time: float
    variables: list[str]
    cells: Sequence[int]  # of the root grid
    knots: Sequence[Any]  # as for a Domain
    faces: Sequence[tuple[str, str]] | None = None
    coordinates = "cartesian"
    axes: Sequence[str] | None = None
    is_refined = False
    has_overlaps = False  # whether coarse blocks go on beneath finer ones
    has_sinks = False
    gamma: float | None = None
    sound_speed: float | None = None
    scales: Scales | None = None
    knows_weight = False  # whether `scales` has the run's own μ
    redshift: float | None = None
    factors: Mapping[str, float] = {}  # on the velocity and the pressure, to make them as a Source gives them
    kind = ""
    """A run may write several series, of which one is traced. The earlier in the alphabet wins a tie."""
    guesses: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        """If the file or folder is a part of one of this code's snapshots, the path that stands for the whole."""
        return None

    @classmethod
    def all_in(cls, path: Path) -> Sequence["Output"]:
        """The snapshots at a path that `find` gave."""
        return [cls(path)]  # type: ignore[call-arg]

    @abstractmethod
    def blocks(self) -> AbstractContextManager[list[Blocks]]:
        """They can be read until the context ends."""

    def sinks(self) -> Sinks:
        return Sinks.of()

    def halvings(self, level: int) -> int:
        """How often a root cell is halved to make one of the code's level."""
        return level

    def stores_dye_as(self, name: str) -> str | None:
        if re.fullmatch(self.fractions, name):
            return "fraction"
        return "density" if re.fullmatch(self.densities, name) else None


def vector(role: str, pattern: str, labels: str = "123") -> dict[str, str]:
    """The roles of three components, as in vector("velocity", "vel{}")."""
    return {pattern.format(label): f"{role}_{axis}" for label, axis in zip(labels, "xyz", strict=True)}


def dimensions_of(cells: Sequence[int]) -> int:
    return max((axis + 1 for axis, count in enumerate(cells) if count > 1), default=1)


def halvings_in(ratio: float, path: Path) -> int:
    count = round(np.log2(ratio))
    if abs(ratio / 2.0**count - 1.0) > 0.02:
        raise InputError(f"{path} is refined by {ratio:.3g}, and only powers of 2 can be traced")
    return count


def decimal(values: Any) -> np.ndarray:
    """The float64s that a person would have typed to get these, which may be float32."""
    return np.array([float(str(value)) for value in np.asarray(values).reshape(-1)])


def text_beside(path: Path) -> str:
    """A file of settings, in whatever form an editor saved it. It is empty if there is no such file."""
    return decode(path.read_bytes()) if path.is_file() else ""


def unknown_cosmology(path: Path, code: str) -> InputError:
    return InputError(
        f"{path} is a cosmological run of {code}, whose comoving variables are not known here. "
        "Pass its comoving density and the rate of change of comoving position as arrays"
    )


@contextmanager
def reading(path: Path, code: str) -> Iterator[None]:
    """Whatever goes wrong while a file is read becomes one message that names it."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"{path} cannot be read: {error}") from error
    except Exception as error:  # each format fails in its own way
        reason = " ".join(str(error).split()) or type(error).__name__
        reason = f"it lacks {reason}" if isinstance(error, KeyError) else reason
        raise InputError(
            f"{path} is cut short, damaged or not in the layout of {code} that is known: {reason}"
        ) from error


def mapped(path: Path, dtype: Any, offset: int, shape: Sequence[int]) -> np.ndarray:
    """A part of a binary file, which is read where it is used."""
    if offset + np.dtype(dtype).itemsize * int(np.prod(shape)) > path.stat().st_size:
        raise InputError(f"{path} is cut short")
    return np.memmap(path, dtype, "r", offset, tuple(map(int, shape))).view(np.ndarray)
