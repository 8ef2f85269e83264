"""The output_NNNNN folders of RAMSES, in one to three dimensions."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from itompi.errors import InputError
from itompi.trace.sources.base import Sinks
from itompi.trace.sources.codes import ramses_particles
from itompi.trace.sources.codes.fortran import Records, namelist, require_whole
from itompi.trace.sources.output import NOT_PERIODIC, USUAL_WEIGHT, Blocks, Cells, Output, Read, text_beside, vector
from itompi.trace.sources.probe import Probe
from itompi.units import Scales

_FACE_FIELDS = [f"B_{axis}_{side}" for side in ("left", "right") for axis in "xyz"]
_ROLES = (
    {"density": "density", "pressure": "pressure", "thermal_pressure": "pressure"}
    | vector("velocity", "velocity_{}", "xyz")
    | vector("magnetic", "B_{}", "xyz")
)


class Ramses(Output):
    code = "RAMSES"
    roles = _ROLES
    fractions = r"(passive_)?scalar_\d+|metallicity"

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        is_part = re.fullmatch(r"(info|amr|hydro)_\d{5,}\.(txt|out\d+)", probe.path.name)
        folder = probe.path.parent if is_part else probe.path
        return folder if folder.is_dir() and any(folder.glob("info_[0-9]*.txt")) else None

    def __init__(self, path: Path) -> None:
        self.path = path
        text = next(path.glob("info_[0-9]*.txt")).read_text()
        info = {key: float(value) for key, value in re.findall(r"^(\w+) *= *([-+.\dE]+) *$", text, re.M)}
        self._root_level, dimensions, count = (int(info[key]) for key in ("levelmin", "ndim", "ncpu"))
        self._amr, self._hydro = (self._parts(kind, count) for kind in ("amr", "hydro"))
        self.cells, self.knots = [1 << self._root_level] * dimensions, [[0.0, info["boxlen"]]] * dimensions
        hydro = Records(self._hydro[0])
        _, stored, _, _, _ = (int(hydro.read("i4")[0]) for _ in range(5))
        self.gamma, self._stored = float(hydro.read("f8")[0]), self._names(stored)
        self.variables = list(dict.fromkeys(re.sub("_(left|right)$", "", name) for name in self._stored))
        amr = Records(self._amr[0])
        amr.skip(2)
        coarse = amr.read("i4")[:dimensions]
        levels = int(amr.read("i4")[0])
        amr.skip(18)
        octs = amr.read("i4").reshape(levels, -1)[:, 0]  # of all the processes
        self.is_refined = bool(octs[self._root_level :].any())
        keys = self._namelist()
        # A boundary adds a coarse cell beside the box.
        self.faces = [("periodic",) * 2 if n == 1 else _faces(keys, axis) for axis, n in enumerate(coarse)]
        self.has_sinks = ramses_particles.are_listed(path)
        self._set_units(info, keys)

    def _parts(self, kind: str, count: int) -> list[Path]:
        parts = sorted(self.path.rglob(f"{kind}_*.out[0-9]*"), key=lambda part: part.name)
        if len(parts) != count:
            lack = "it holds no gas" if kind == "hydro" and not parts else "some are missing"
            raise InputError(f"{self.path} has {len(parts)} {kind} files for {count} processes; {lack}")
        for part in parts:
            require_whole(part)
        return parts

    def _names(self, count: int) -> list[str]:
        descriptor = self.path / "hydro_file_descriptor.txt"
        if descriptor.exists():
            return re.findall(r"^(?:variable #)? *\d+ *[,:] *(\w+)", descriptor.read_text(), re.M)[:count]
        is_magnetic = count >= 11
        self.guesses = [
            f"No file names the variables, so they are taken to be those of {'MHD' if is_magnetic else 'hydro'}."
        ]
        velocities = [f"velocity_{axis}" for axis in "xyz"[: 3 if is_magnetic else len(self.cells)]]
        names = ["density", *velocities, *_FACE_FIELDS * is_magnetic, "pressure"]
        return names + [f"scalar_{n:02}" for n in range(count - len(names))]

    def _namelist(self) -> dict[str, list[str]]:
        own = self.path / "namelist.txt"
        files = [own] if own.exists() else list(self.path.parent.glob("*.nml"))
        return namelist(text_beside(files[0])) if len(files) == 1 else {}

    def _set_units(self, info: dict[str, float], keys: dict[str, list[str]]) -> None:
        length, time, density, expansion = (info[key] for key in ("unit_l", "unit_t", "unit_d", "aexp"))
        self.time = info["time"]
        if expansion != 1.0 or info["H0"] != 1.0:
            # The code's own time runs as H0 dt / a², and its units follow a. Ours are those of a = 1.
            length, time, density = length / expansion, time / expansion**2, density * expansion**3
            self.redshift, self.time = 1.0 / expansion - 1.0, _age(expansion, info["omega_m"], info["omega_l"])
            self.factors = dict.fromkeys(("velocity", "pressure"), expansion**-2)
            self.factors |= {f"magnetic_{axis}": 1.0 / expansion for axis in "xyz"}
        if (length, time, density) != (1.0, 1.0, 1.0):
            self.knows_weight = "mu_gas" in keys
            weight = float(keys["mu_gas"][0].replace("d", "e")) if self.knows_weight else USUAL_WEIGHT
            self.scales = Scales(length, time, density * length**3, weight)

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        yield [group for number in range(len(self._amr)) for group in self._octs_of(number)]

    def _octs_of(self, process: int) -> Iterator[Blocks]:
        """A process's files also hold copies of its neighbours' octs, and those of the boundaries."""
        amr, hydro, dimensions = Records(self._amr[process]), _Hydro(self._hydro[process]), len(self.cells)
        amr.skip(5)
        boundaries, children = int(amr.read("i4")[0]), 1 << dimensions
        amr.skip(15)
        counts = amr.read("i4").reshape(-1, len(self._amr))
        amr.skip(3 if boundaries else 1)
        if boundaries:
            counts = np.hstack([counts, amr.read("i4").reshape(len(counts), -1)])
        amr.skip(1)
        amr.skip(8 if amr.read(np.uint8).tobytes().startswith(b"bisection") else 4)
        for level, owner in np.argwhere(counts).tolist():
            amr.rows("i4", 3)
            centres = amr.rows("f8", dimensions)
            sons = amr.rows("i4", 1 + 2 * dimensions + 3 * children)[1 + 2 * dimensions :][:children]
            if owner == process and level + 1 >= self._root_level:
                is_leaf = _as_octs(sons == 0, dimensions)
                first = 2 * (centres.T % 1.0 * 2.0**level).astype(np.int64)
                place = counts.reshape(-1)[: level * counts.shape[1] + owner]
                read = hydro.reader(place, len(first), self._stored, dimensions)
                yield Blocks(np.full(len(first), level + 1 - self._root_level), first, (2,) * dimensions, read, is_leaf)

    def sinks(self) -> Sinks:
        return ramses_particles.listed_in(self.path, len(self.cells))


class _Hydro:
    """It is mapped only while a variable is read, since a run may have more files than a process may hold open."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def reader(self, earlier: np.ndarray, octs: int, names: list[str], dimensions: int) -> Read:
        """`earlier` counts the octs of each level and owner that comes before."""
        records = len(names) << dimensions
        # The header has five integers and γ, and each level and owner has two integers.
        offset = 76 + 24 * (len(earlier) + 1) + records * 8 * (int(earlier.sum()) + int(np.count_nonzero(earlier)))

        def read(name: str, blocks: slice, cells: Cells) -> np.ndarray:
            rows = Records(self._path, offset).rows("f8", records)
            if rows.shape[1] != octs:
                raise InputError(f"{self._path} does not match its amr file")
            sides = [name] if name in names else [f"{name}_left", f"{name}_right"]
            values = np.mean([rows[names.index(side) :: len(names), blocks] for side in sides], axis=0)
            return _as_octs(values, dimensions)[(slice(None), *cells)]

        return read


def _as_octs(values: np.ndarray, dimensions: int) -> np.ndarray:
    """From [child, oct], where x varies fastest, to [oct, x, y, z]."""
    return values.reshape(*(1,) * (3 - dimensions), *(2,) * dimensions, -1).T


def _faces(keys: dict[str, list[str]], axis: int) -> tuple[str, str]:
    """A boundary that lies at -1 or +1 along an axis is that axis's. Type 1 is a wall."""
    kinds = {}
    bounds = (keys.get(f"{'ijk'[axis]}bound_{end}", []) for end in ("min", "max"))
    for low, high, kind in zip(*bounds, keys.get("bound_type", []), strict=False):
        if low and high and kind and int(low) == int(high) != 0:
            kinds[int(low)] = "reflecting" if int(kind) == 1 else "outflow"
    return kinds.get(-1, NOT_PERIODIC), kinds.get(1, NOT_PERIODIC)


def _age(expansion: float, matter: float, vacuum: float) -> float:
    """In units of 1/H0. With a = s², the integrand is smooth."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    half = 0.5 * np.sqrt(expansion)
    a = (half * (nodes + 1.0)) ** 2
    return float(half * weights @ (2.0 * a / np.sqrt(matter + (1.0 - matter - vacuum) * a + vacuum * a**3)))
