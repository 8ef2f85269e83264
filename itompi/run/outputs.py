"""Everything that a run writes, and when."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from itompi.io.atomic import write_whole
from itompi.io.attributes import box_attributes
from itompi.io.checkpoint import write_checkpoint
from itompi.io.histories import Description, ExitFile, PathFile
from itompi.io.paraview import Views
from itompi.io.snapshot import snapshot_name, write_snapshot
from itompi.run.diagnostics import DiagnosticsFile
from itompi.run.directory import CHECKPOINT, PREVIOUS_CHECKPOINT
from itompi.run.sink_files import SinkFiles
from itompi.run.system import System
from itompi.tracers.output import Exits
from itompi.tracers.population import Population
from itompi.tracers.rows import ids_of
from itompi.tracers.sampling import Sample, in_host_cells, interpolated
from itompi.units import Scales


def path_rows(population: Population, sample: Sample) -> np.ndarray:
    """This rank's rows for a `PathFile`. Every rank makes the call."""
    settings, records = population.species.paths, population.store.watched_records()
    assert settings is not None
    gas_at = interpolated if settings.interpolate else in_host_cells
    fields = gas_at(population.slabs, records, settings.fields, sample)
    return np.column_stack([ids_of(records), population.lengths(records), fields])


def _description(population: Population, scales: Scales | None, **more: Any) -> Description:
    species, slabs = population.species, population.slabs
    attributes = box_attributes(slabs.grid, scales) | more
    return Description(population.name, species.method, attributes, slabs.ranks, scales)


def path_file(
    directory: Path, population: Population, scales: Scales | None, step: int | None = None, **attributes: Any
) -> PathFile:
    """With a `step`, the file that is there is kept up to it."""
    settings = population.species.paths
    assert settings is not None
    description = _description(population, scales, interpolated=settings.interpolate, **attributes)
    return PathFile(directory, description, settings.fields, step, settings.ids or ())


def exit_file(directory: Path, population: Population, scales: Scales | None, step: int | None = None) -> ExitFile:
    """With a `step`, the file that is there is kept up to it."""
    file = ExitFile(directory, _description(population, scales), population.columns, step)
    file.declare_sources(population.sources)
    return file


class Outputs:
    def __init__(self, system: System, directory: Path, resumed: dict[str, Any] | None) -> None:
        """`resumed` is the `outputs` entry of the checkpoint that the run goes on from."""
        self._system, self._directory, self._ranks = system, directory, system.ranks
        resumed = resumed or {}
        self.snapshots: list[dict[str, Any]] = resumed.get("snapshots", [])
        self._recorded_step: int | None = resumed.get("step")
        self._path_steps: dict[str, int] = resumed.get("path_steps", {})
        self._case_toml = system.case.to_toml()
        populations, step, scales = system.populations, self._recorded_step, system.case.scales
        # What `record_end` wrote within a stride is dropped, since the move that is really made replaces it.
        self._paths = {
            p: path_file(directory, p, scales, self._path_steps.get(p.name)) for p in populations if p.species.paths
        }
        self._exits = {
            p: exit_file(directory, p, scales, None if step is None else step - p.stride.steps)
            for p in populations
            if p.has_exits or system.gas.exchange_names
        }
        self._sinks = SinkFiles(system, directory, is_resumed=step is not None)
        self._views, self._viewed = Views(directory), 0
        self._diagnostics: DiagnosticsFile | None = None
        with self._ranks.sharing_errors():
            if self._ranks.is_root:
                self._diagnostics = DiagnosticsFile(directory / "diagnostics.csv", step)

    def record_step(self, counts: list[int]) -> None:
        """Note the state that the last step left, unless the checkpoint had it. No collective is called here."""
        system = self._system
        self.sample_paths(is_end=False)
        if self._recorded_step == system.steps:
            return
        self._recorded_step = system.steps
        for population, file in self._exits.items():
            if exits := system.species.exits[population.name]:
                file.add(system.steps, Exits.joined(exits))
        if self._diagnostics:
            line = {"step": system.steps, "time": system.time, "dt": system.dt, **system.gas.diagnostics()}
            self._diagnostics.add(
                line | {f"count_{p.name}": n for p, n in zip(system.populations, counts, strict=True)}
            )

    def record_end(self) -> None:
        """Add the last state of the paths. Within a stride, that and the last exits are those of a preview."""
        system = self._system
        self.sample_paths(is_end=True)
        for population in system.populations:
            if population.stride.steps and (population in self._paths or population in self._exits):
                moved, exits = system.species.preview(population)
                if population in self._paths and population.watched_ids.size:
                    self._paths[population].add(system.steps, system.time, path_rows(moved, system.gas.sample))
                if population in self._exits:
                    self._exits[population].add(system.steps, exits)

    def sample_paths(self, is_end: bool) -> None:
        """A sample that falls due within a stride waits for its end."""
        system = self._system
        for population, file in self._paths.items():
            assert population.species.paths is not None
            last = self._path_steps.get(population.name)
            every = population.species.paths.every
            is_due = last is None or system.steps // every > last // every or (is_end and last != system.steps)
            if is_due and population.watched_ids.size and not population.stride.steps:
                file.add(system.steps, system.time, path_rows(population, system.gas.sample))
                self._path_steps[population.name] = system.steps

    def write_snapshot(self) -> Path | None:
        """Write the present state, unless the last snapshot holds it."""
        system = self._system
        if self.snapshots and self.snapshots[-1]["step"] == system.steps:
            return None
        path, gas = self._directory / snapshot_name(len(self.snapshots)), system.gas
        shown = system.species.for_snapshot(is_last=system.steps == system.case.time.max_steps)
        counts = write_snapshot(
            path, system.slabs, gas.stored_fields, gas.field, shown,
            time=system.time, step=system.steps, case=self._case_toml, scales=system.case.scales,
            replay_fields=gas.replay_fields(), gas_state=gas.state(),
        )  # fmt: skip
        self.snapshots.append({"step": system.steps, "time": system.time, "counts": counts})
        self._sinks.add()
        # ParaView's lists are written whole, which at every one of thousands of snapshots would take hours.
        if len(self.snapshots) > 1.01 * self._viewed:
            self._update_views()
        return path

    def _update_views(self) -> None:
        if self._viewed < len(self.snapshots):
            self._ranks.on_root(self._views.update)
            self._viewed = len(self.snapshots)

    def write_histories(self) -> None:
        for paths in self._paths.values():
            paths.write()
        for population, exits in self._exits.items():
            if population.has_exits:
                exits.declare_sources(population.sources)
                exits.write()

    def write_checkpoint(self) -> dict[str, Any]:
        """The checkpoint comes last, so that everything it refers to is already safe.

        The result is its `outputs` entry.
        """
        system = self._system
        self.write_histories()
        self._ranks.on_root(lambda: self._diagnostics.sync() if self._diagnostics else None)
        outputs = {"step": system.steps, "snapshots": self.snapshots, "path_steps": self._path_steps}
        header = {"case": self._case_toml, "outputs": outputs, **system.state()}
        fields = system.gas.variables
        path, previous = self._directory / CHECKPOINT, self._directory / PREVIOUS_CHECKPOINT
        write_checkpoint(path, "checkpoint", header, system.slabs, fields, system.populations, previous)
        self._update_views()
        return outputs

    def write_summary(self, summary: dict[str, Any]) -> None:
        if self._ranks.is_root:
            write_whole(self._directory / "summary.json", json.dumps(summary, indent=2) + "\n")

    def close(self) -> None:
        if self._diagnostics:
            self._diagnostics.close()
