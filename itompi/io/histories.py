"""The files that grow with a run: paths and exits.

HDF5 cannot be appended to safely, so samples are spooled, and each checkpoint writes a new file from
the old one and the spool. After a kill the old file may run past the checkpoint; those steps are dropped.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from itompi.errors import RunError
from itompi.io.attributes import box_attributes, units_of
from itompi.io.joint_file import Dataset, Put, joint_file
from itompi.io.reading.checks import open_unlocked
from itompi.io.spool import Spool
from itompi.parallel.ranks import Ranks
from itompi.tracers.output import Exits
from itompi.tracers.population import Population
from itompi.units import Scales

_COPY_BYTES = 1 << 23


class _History:
    kind: str

    def __init__(
        self, directory: Path, population: Population, width: int, resumed_step: int | None, scales: Scales | None
    ) -> None:
        self._population, self._scales = population, scales
        self._ranks: Ranks = population.slabs.ranks
        self._path = directory / f"{self.kind}_{population.name}.h5"
        self._spool = Spool(directory, width)
        self._steps: list[int] = []
        self._kept = 0 if resumed_step is None else self._ranks.on_root(lambda: self._rows_up_to(resumed_step))

    def _rows_up_to(self, step: int) -> int:
        if not self._path.exists():
            return 0
        try:
            with open_unlocked(self._path) as file:
                return int(np.searchsorted(file["step"][:], step, side="right"))
        except (OSError, KeyError) as error:
            raise RunError(f"cannot go on from {self._path} ({error}); move it away to record afresh") from None

    @contextmanager
    def _extended(self, added: int, growing: Mapping[str, Dataset], fixed: Mapping[str, Dataset]) -> Iterator[Put]:
        """Write the file again with room for more rows. `growing` gives the shape of one row."""
        population, ranks, kept = self._population, self._ranks, self._kept
        units = units_of(growing, self._scales)
        datasets = {name: Dataset((kept + added, *row.shape), row.dtype, units[name]) for name, row in growing.items()}
        attributes = {"species": population.name, "method": population.species.method}
        attributes |= box_attributes(population.slabs.grid, self._scales)
        with joint_file(
            self._path, self.kind, ranks, {**datasets, **fixed}, lambda f: f.attrs.update(attributes)
        ) as put:
            first, last = ranks.rank * kept // ranks.size, (ranks.rank + 1) * kept // ranks.size
            if first < last:
                with open_unlocked(self._path) as old:
                    for name, row in growing.items():
                        stride = max(_COPY_BYTES // (8 * int(np.prod(row.shape))), 1)
                        for start in range(first, last, stride):
                            stop = min(start + stride, last)
                            # Exits of version 1 have no masses and no peaks.
                            put(name, start, old[name][start:stop] if name in old else np.full(stop - start, np.nan))
            yield put
        self._kept += added
        self._steps.clear()


class PathFile(_History):
    kind = "paths"

    def __init__(
        self, directory: Path, population: Population, resumed_step: int | None, scales: Scales | None = None
    ) -> None:
        assert population.species.paths is not None
        self._fields = population.species.paths.fields
        self._times: list[float] = []
        super().__init__(directory, population, 4 + len(self._fields), resumed_step, scales)

    def add(self, step: int, time: float, rows: np.ndarray) -> None:
        """Take this rank's rows of id, unwrapped position and fields."""
        self._spool.add(rows)
        self._steps.append(step)
        self._times.append(time)

    def write(self) -> None:
        ids = self._population.watched_ids
        if not ids.size:
            return
        growing = {"time": Dataset(()), "step": Dataset((), np.int64), "position": Dataset((len(ids), 3))}
        growing |= {name: Dataset((len(ids),)) for name in self._fields}
        with self._extended(len(self._steps), growing, {"particle_index": Dataset(ids.shape, np.int64)}) as put:
            if self._ranks.is_root:
                put("particle_index", 0, ids)
                put("time", self._kept, np.array(self._times))
                put("step", self._kept, np.array(self._steps))
            for sample, rows in self._spool.drain(self._ranks):
                table = np.full((1, len(ids), rows.shape[1]), np.nan)
                order = np.argsort(rows[:, 0])  # searching in order is several times faster
                table[0, np.searchsorted(ids, rows[order, 0].astype(np.int64))] = rows.take(order, axis=0)
                put("position", self._kept + sample, table[..., 1:4])
                for column, name in enumerate(self._fields, 4):
                    put(name, self._kept + sample, table[..., column])
        self._times.clear()


class ExitFile(_History):
    kind = "exits"

    def __init__(
        self, directory: Path, population: Population, resumed_step: int | None, scales: Scales | None = None
    ) -> None:
        self._columns = list(dict.fromkeys(["mass", *population.extra_names]))
        super().__init__(directory, population, 5 + len(self._columns), resumed_step, scales)

    def add(self, step: int, exits: Exits) -> None:
        self._spool.add(
            np.column_stack([exits.ids, exits.times, exits.positions, *(exits.columns[name] for name in self._columns)])
        )
        self._steps.append(step)

    def write(self) -> None:
        starts = self._kept + np.append(0, np.cumsum(self._ranks.sum(np.array(self._spool.counts, np.int64))))
        whole = Dataset((), np.int64)
        growing = {"particle_index": whole, "step": whole, "time": Dataset(()), "position": Dataset((3,))}
        growing |= {name: Dataset(()) for name in self._columns}
        with self._extended(int(starts[-1]) - self._kept, growing, {}) as put:
            for sample, rows in self._spool.drain(self._ranks):
                rows = rows[np.lexsort((rows[:, 0], rows[:, 1]))]
                put("particle_index", starts[sample], rows[:, 0])
                put("step", starts[sample], np.full(len(rows), self._steps[sample]))
                put("time", starts[sample], rows[:, 1])
                put("position", starts[sample], rows[:, 2:5])
                for column, name in enumerate(self._columns, 5):
                    put(name, starts[sample], rows[:, column])
