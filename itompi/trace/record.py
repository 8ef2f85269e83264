"""A trace's files. They are in order of time, whichever way the tracing goes."""

import math
from pathlib import Path

import numpy as np

from itompi.cases.case import Case
from itompi.grid import AXES
from itompi.io.histories import ExitFile, PathFile
from itompi.io.paraview import Views
from itompi.io.snapshot import snapshot_name, write_snapshot
from itompi.mesh import slab_shape
from itompi.run.diagnostics import DiagnosticsFile
from itompi.run.outputs import path_rows
from itompi.trace.legs import Moment
from itompi.trace.series import Frame
from itompi.trace.stack import Stack
from itompi.trace.stencils import total
from itompi.tracers.inflow import has_open_faces
from itompi.tracers.output import Exits
from itompi.tracers.population import Population


class Record:
    def __init__(self, directory: Path, case: Case, population: Population, span: range) -> None:
        self._directory, self._population, self._span = directory, population, span
        self._case_toml, self._scales, self._slabs = case.to_toml(), case.scales, population.slabs
        self._is_backward = span.step < 0
        self._paths = PathFile(directory, population, None, case.scales) if population.species.paths else None
        is_open = has_open_faces(self._slabs.mesh)
        self._exits = ExitFile(directory, population, None, case.scales) if is_open else None
        self._held: Stack[tuple] | None = Stack(directory) if self._is_backward else None
        self._sampled_step: float = math.inf
        self._lines: list[dict[str, float]] = []

    def _add(self, *entry: object) -> None:
        if self._held:
            self._held.push(entry)
        else:
            self._hand_on(entry)

    def _hand_on(self, entry: tuple) -> None:
        file = self._exits if isinstance(entry[-1], Exits) else self._paths
        assert file is not None
        file.add(*entry)

    def add_exits(self, step: int, exits: Exits) -> None:
        if self._exits:
            self._add(step, exits)

    def add_moment(self, moment: Moment, is_an_end: bool = False) -> None:
        population, paths = self._population, self._population.species.paths
        fields = {name: field.reshape(slab_shape(self._slabs.mesh)) for name, field in moment.fields.items()}
        population.time = moment.time
        population.raise_peaks(fields.__getitem__)
        if (
            paths
            and population.watched_ids.size
            and (is_an_end or abs(moment.step - self._sampled_step) >= paths.every)
        ):
            self._add(moment.step, moment.time, path_rows(population, lambda name, cells: fields[name][tuple(cells)]))
            self._sampled_step = moment.step

    def write_snapshot(self, frame: Frame) -> Path:
        path = self._directory / snapshot_name(frame.number - min(self._span[0], self._span[-1]))
        counts = write_snapshot(
            path, self._slabs, list(frame.stored), frame.field, [self._population],
            time=frame.time, step=frame.step, case=self._case_toml, scales=self._scales,
            traced="backward" if self._is_backward else "forward",
        )  # fmt: skip
        line = {"step": frame.step, "time": frame.time, "dt": 0.0, **self._totals(frame)}
        self._lines.append(line | {f"count_{name}": count for name, count in counts.items()})
        return path

    def _totals(self, frame: Frame) -> dict[str, float]:
        density = frame.stored["density"]
        amounts = {f"momentum_{axis}": density * frame.stored.get(f"velocity_{axis}", np.zeros(1)) for axis in AXES}
        volume = self._slabs.grid.cell_volume
        return {name: volume * total(values, self._slabs) for name, values in ({"mass": density} | amounts).items()}

    def finish(self) -> None:
        for entry in self._held.drain() if self._held else ():
            self._hand_on(entry)
        if self._paths:
            self._paths.write()
        if self._exits:
            self._exits.write()
        self._slabs.ranks.on_root(self._write_diagnostics)
        self._slabs.ranks.on_root(Views(self._directory).update)

    def _write_diagnostics(self) -> None:
        lines = self._lines[:: self._span.step]
        file = DiagnosticsFile(self._directory / "diagnostics.csv", None)
        try:
            for last, line in zip([lines[0], *lines], lines, strict=False):
                file.add(line | {"dt": (line["time"] - last["time"]) / max(line["step"] - last["step"], 1)})
        finally:
            file.close()

    def close(self) -> None:
        if self._held:
            self._held.close()
