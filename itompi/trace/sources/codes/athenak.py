"""The .bin files of AthenaK: one for each snapshot, or one for each rank as well."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from itompi.errors import InputError
from itompi.trace.sources.codes import athinput
from itompi.trace.sources.codes.athena_hdf5 import AthenaHdf5, a_slice
from itompi.trace.sources.output import Blocks, Cells, Output, dimensions_of, mapped
from itompi.trace.sources.probe import Probe

_RANK = re.compile(r"rank_\d+")


class AthenaK(Output):
    code, roles, fractions, densities = "AthenaK", AthenaHdf5.roles, AthenaHdf5.fractions, AthenaHdf5.densities

    @classmethod
    def find(cls, probe: Probe) -> Path | None:
        path = probe.path
        if not probe.start.startswith(b"Athena binary output"):
            return None
        return path.parent.with_name("rank_00000000") / path.name if _RANK.fullmatch(path.parent.name) else path

    def __init__(self, path: Path) -> None:
        self.path = path
        about, keys, start = _header(path)
        if about["Athena binary output version"] != "1.1" or "coarsening factor" in about:
            raise InputError(f"{path} is coarsened, or of an old version; convert it with AthenaK's bin_convert.py")
        self.time, self.variables = float(about["time"]), about["variables"].split()
        root = [int(keys[f"nx{axis}"]) for axis in "123"]
        self.cells = root[: dimensions_of(root)]
        self.knots = [[float(keys[f"x{axis}{end}"]) for end in ("min", "max")] for axis in "123"[: len(self.cells)]]
        # A block starts with its first and last index along each axis, counted from its first ghost cell.
        ends = mapped(path, "i4", start, (3, 2))
        stored, ghosts = (ends[:, 1] - ends[:, 0] + 1).tolist(), int(keys["nghost"])
        if any(size == 1 < count for size, count in zip(stored, root, strict=True)):
            raise a_slice(path)
        self._ghosts = [ghosts * bool(size > 1 and first == 0) for size, first in zip(stored, ends[:, 0], strict=True)]
        self._shape = [size - 2 * each for size, each in zip(stored, self._ghosts, strict=True)]
        self._record = np.dtype([
            ("ends", "i4", 6), ("place", "i4", 3), ("level", "i4"), ("extent", f"f{about['size of location']}", 6),
            ("values", f"f{about['size of variable']}", (len(self.variables), *stored[::-1])),
        ])  # fmt: skip
        is_by_rank = _RANK.fullmatch(path.parent.name)
        parts = sorted(each / path.name for each in path.parent.parent.glob("rank_*")) if is_by_rank else [path]
        self._parts = {part: _header(part)[2] for part in parts}
        self.is_refined = any(self._records(part)["level"].any() for part in parts)
        self.kind = "bin, " + ("primitive" if "velx" in self.variables else self.variables[0])
        athinput.add_input(self, keys)

    def _records(self, part: Path) -> np.ndarray:
        count, rest = divmod(part.stat().st_size - self._parts[part], self._record.itemsize)
        if rest or not count:
            raise InputError(f"{part} is cut short")
        return mapped(part, self._record, self._parts[part], [count])

    def _read(self, part: Path, name: str, blocks: slice, cells: Cells) -> np.ndarray:
        x, y, z = (slice(each.start + n, each.stop + n) for each, n in zip(cells, self._ghosts, strict=True))
        return self._records(part)["values"][blocks, self.variables.index(name), z, y, x].transpose(0, 3, 2, 1)

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        groups = []
        for part in self._parts:
            records = self._records(part)
            first = records["place"].astype(np.int64) * self._shape
            groups.append(Blocks(records["level"], first, self._shape, partial(self._read, part)))
        yield groups


def _header(path: Path) -> tuple[dict[str, str], athinput.Keys, int]:
    """What the file says of itself, the run's input file, and where the blocks start."""
    about: dict[str, str] = {}
    with path.open("rb") as file:
        while "header offset" not in about:
            key, value = re.split("[=:]", file.readline().decode(), maxsplit=1)
            about[key.strip()] = value.strip()
        return about, athinput.parse(file.read(int(about["header offset"])).decode(errors="replace")), file.tell()
