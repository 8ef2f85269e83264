"""Reading a run's directory for its report, and measuring how well its tracers follow the gas."""

import itertools
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from itompi.analysis.comparison import CellChiSquared, chi_squared_per_cell
from itompi.analysis.deposition import KERNELS, Kernel, deposit
from itompi.analysis.lagrangian import (
    Curve,
    mean_square_displacement,
    pair_separation,
    thinned,
    velocity_autocorrelation,
    velocity_fields,
)
from itompi.analysis.significance import Homogeneity, homogeneity_test
from itompi.analysis.spectra import Spectrum, power_spectrum
from itompi.analysis.views import View, measure_view, project, telling_axes
from itompi.errors import InputError
from itompi.io.reading import Paths, Snapshot, load, load_exits, load_paths
from itompi.io.reading.cells import cells_of, is_grid
from itompi.io.reading.run import read_diagnostics, read_summary, snapshot_files
from itompi.io.reading.sinks import Sinks, read_sinks

# Each snapshot costs a pass over its tracers, so a long run is sampled.
_HISTORY_SNAPSHOTS = 12
# The usual condition for a statistic to follow the χ² distribution.
_LEAST_EXPECTED_COUNT = 5

T = TypeVar("T")


@dataclass
class PathSurvey:
    paths: Paths
    displacement: Curve
    separation: Curve
    correlation: Curve | None


@dataclass
class SpeciesSurvey:
    method: str
    count: int = 0
    follows_all_gas: bool | None = None
    """None for a species that is in no snapshot yet."""
    views: dict[Kernel, View] = field(default_factory=dict)
    """Empty unless a comparison with the gas applies, and the cells are equal."""
    chi_squared: CellChiSquared | None = None
    column: np.ndarray | None = None
    """Where the tracers are, if no comparison applies."""
    history: dict[float, float] = field(default_factory=dict)
    """χ²/cell by time."""
    paths: PathSurvey | None = None
    exits: int | None = None
    has_moved: bool = True
    """False if the last snapshot is of the state before the first step."""


@dataclass
class GasSurvey:
    snapshot: Snapshot
    kept_axes: tuple[int, ...]
    column: np.ndarray
    spectrum: Spectrum | None
    """None on a mesh that is refined, stretched or curved."""


@dataclass
class Survey:
    directory: Path
    gas: GasSurvey | None = None
    """Of the snapshot that the tracers are judged in: the last that they reached."""
    snapshots: list[Snapshot] = field(default_factory=list)
    """Oldest first, up to the last whose gas is sound."""
    species: dict[str, SpeciesSurvey] = field(default_factory=dict)
    homogeneity: dict[tuple[str, str], Homogeneity] = field(default_factory=dict)
    diagnostics: dict[str, np.ndarray] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    sinks: Sinks | None = None
    problems: list[str] = field(default_factory=list)

    @property
    def trace(self) -> dict[str, Any]:
        """What the summary says of a trace. It is empty for a run."""
        return trace if isinstance(trace := self.summary.get("trace"), dict) else {}

    @property
    def is_estimated(self) -> bool:
        return self.trace.get("fluxes") == "estimated"

    @property
    def is_backward(self) -> bool:
        return any(snapshot.traced == "backward" for snapshot in self.snapshots)

    def attempt(self, action: Callable[..., T], *arguments: Any) -> T | None:
        """One bad file costs its part of the report, and is named there."""
        try:
            return action(*arguments)
        except InputError as error:
            if str(error) not in self.problems:
                self.problems.append(str(error))
            return None

    def read_each(self, reader: Callable[[Path], T], paths: Iterable[Path]) -> list[T]:
        return [result for path in paths if (result := self.attempt(reader, path)) is not None]


def survey_run(directory: Path) -> Survey:
    survey = Survey(directory)
    snapshots = survey.read_each(load, snapshot_files(directory))
    while snapshots and (gas := survey.attempt(_survey_gas, snapshots[-1])) is None:
        snapshots.pop()  # a failed run may end with a state that is not finite
    for table in survey.read_each(read_diagnostics, directory.glob("diagnostics.csv")):
        survey.diagnostics = table if len(table.get("time", ())) else {}
    if not snapshots and not survey.diagnostics:
        raise InputError(
            survey.problems[0]
            if survey.problems
            else f"{directory} holds no snapshot and no diagnostics. Name the directory that a run wrote."
        )
    for summary in survey.read_each(read_summary, directory.glob("summary.json")):
        survey.summary = summary
    survey.sinks = survey.attempt(read_sinks, directory)
    if snapshots and gas:
        survey.snapshots = snapshots
        if gas.snapshot.traced == "backward" and (earliest := survey.attempt(_survey_gas, snapshots[0])):
            gas, snapshots = earliest, snapshots[::-1]
        survey.gas = gas
        _survey_species(survey, gas, snapshots)
        _compare_pairs(survey, gas)
    for paths in survey.read_each(load_paths, sorted(directory.glob("paths_*.h5"))):
        entry = survey.species.setdefault(paths.species, SpeciesSurvey(paths.method))
        entry.paths = survey.attempt(_survey_paths, paths)
    for exits in survey.read_each(load_exits, sorted(directory.glob("exits_*.h5"))):
        survey.species.setdefault(exits.species, SpeciesSurvey("")).exits = len(exits)
    for column in survey.diagnostics:
        if column.startswith("count_"):
            survey.species.setdefault(column.removeprefix("count_"), SpeciesSurvey(""))
    return survey


def _survey_gas(snapshot: Snapshot) -> GasSurvey:
    density = cells_of(snapshot)["density"]
    if not (np.isfinite(density).all() and density.min() > 0):
        raise InputError(f"{snapshot.path} has a gas density that is not finite and positive.")
    kept_axes = telling_axes(snapshot)
    spectrum = power_spectrum(snapshot) if is_grid(snapshot) else None
    return GasSurvey(snapshot, kept_axes, project(snapshot.gas["density"], kept_axes), spectrum)


def _survey_species(survey: Survey, gas: GasSurvey, snapshots: list[Snapshot]) -> None:
    for snapshot in reversed(snapshots):
        for name, species in snapshot.species.items():
            count = len(species) if snapshot is gas.snapshot else 0
            survey.species.setdefault(name, SpeciesSurvey(species.method, count, species.follows_all_gas))
    sampled = np.unique(np.linspace(0, len(snapshots) - 1, _HISTORY_SNAPSHOTS).round().astype(int))
    for name, entry in survey.species.items():
        for snapshot in (snapshots[index] for index in sampled[:-1]):
            earlier = snapshot.species.get(name)
            comparable = earlier is not None and len(earlier) > 0 and earlier.follows_all_gas
            if comparable and (result := survey.attempt(chi_squared_per_cell, snapshot, name)):
                entry.history[snapshot.time] = result.value
        entry.has_moved = len(snapshots) > 1 if gas.snapshot.traced else gas.snapshot.step > 0
        if entry.count:
            survey.attempt(_measure_latest, entry, gas, name)


def _measure_latest(entry: SpeciesSurvey, gas: GasSurvey, name: str) -> None:
    if not is_grid(gas.snapshot):
        entry.chi_squared = chi_squared_per_cell(gas.snapshot, name) if entry.follows_all_gas else None
    elif entry.follows_all_gas:
        entry.views = {kernel: measure_view(gas.snapshot, name, kernel, gas.kept_axes) for kernel in KERNELS}
        entry.chi_squared = entry.views["cell"].chi_squared
    elif not gas.snapshot.traced:
        entry.column = project(deposit(gas.snapshot, name), gas.kept_axes)
    if entry.chi_squared:
        entry.history[gas.snapshot.time] = entry.chi_squared.value


def _compare_pairs(survey: Survey, gas: GasSurvey) -> None:
    """The homogeneity test on the counts in slices along the picture's first axis."""
    cells = np.prod(gas.snapshot.cells)
    counts = {}
    for name, entry in survey.species.items():
        if entry.views:
            view = entry.views["cell"]
            profile = view.column.reshape(len(view.column), -1).mean(axis=1)
            counts[name] = profile * view.mean_count * cells / len(profile)
    for (first, a), (second, b) in itertools.combinations(counts.items(), 2):
        expected = (a + b) * min(a.sum(), b.sum()) / (a + b).sum()
        if len(a) > 1 and expected.min() >= _LEAST_EXPECTED_COUNT:
            survey.homogeneity[first, second] = homogeneity_test(a, b)


def _survey_paths(paths: Paths) -> PathSurvey | None:
    sample = thinned(paths)
    if not any(np.isfinite(chunk.positions).any() for chunk in sample.chunks()):
        return None  # not seeded yet
    correlation = None
    if velocity_fields(paths) and paths.domain.coordinates == "cartesian":
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the caption says it
            correlation = velocity_autocorrelation(sample)
    return PathSurvey(paths, mean_square_displacement(sample), pair_separation(sample), correlation)
