"""From the files and folders that the user names to the outputs of one run."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from itompi.errors import InputError
from itompi.trace.sources.arrays import refuse_grid
from itompi.trace.sources.codes import own_reader, through_yt
from itompi.trace.sources.codes.array_files import arrays_in, is_array_file
from itompi.trace.sources.formats import known_refusal, last_refusal
from itompi.trace.sources.output import Output, reading
from itompi.trace.sources.probe import Probe
from itompi.trace.sources.variables import ENERGIES, lacking, variables_by_role

_NOTES = (".txt", ".log", ".md", ".py", ".png", ".jpg", ".pdf", ".out", ".ini", ".nml", ".par", ".hst", ".csv", ".json")


def outputs_at(paths: Sequence[Path], grid: Any) -> tuple[list[Output], list[str]]:
    """And a sentence on each choice that was made among them."""
    search = _Search(grid)
    for path in paths:
        search.add_named(path)
    outputs, choices = _one_series([output for group in search.found.values() for output in group])
    if outputs[0].code != "arrays":
        refuse_grid(grid, outputs[0].code)
    return outputs, choices


class _Search:
    def __init__(self, grid: Any) -> None:
        self._grid = grid
        self.found: dict[Path, Sequence[Output]] = {}

    def add_named(self, path: Path) -> None:
        probe = Probe(path)
        if self._add_own(probe):
            return
        if refusal := known_refusal(probe):
            raise refusal
        if path.is_dir() and self._add_folder(path):
            return
        if not (self._add_arrays(probe) or self._add_through_yt(probe)):
            if path.is_dir():
                raise InputError(f"{path} holds no snapshot of itompi's, and no output of another code that is known")
            raise last_refusal(probe, through_yt.is_installed())

    def _add_own(self, probe: Probe) -> bool:
        if not (found := own_reader(probe)):
            return False
        reader, path = found
        if path.resolve() not in self.found:
            with reading(path, reader.code):
                self.found[path.resolve()] = reader.all_in(path)
        return True

    def _add_arrays(self, probe: Probe) -> bool:
        if not is_array_file(probe):
            return False
        try:
            with reading(probe.path, "arrays"):
                self.found[probe.path.resolve()] = arrays_in(probe.path, self._grid)
        except InputError:
            # yt reads some codes whose files are netCDF.
            if "density" in probe.names or not probe.names or not self._add_through_yt(probe):
                raise
        return True

    def _add_through_yt(self, probe: Probe) -> bool:
        if known_refusal(probe) or not through_yt.is_installed() or not (output := through_yt.output_at(probe.path)):
            return False
        self.found[probe.path.resolve()] = [output]
        return True

    def _add_folder(self, folder: Path) -> bool:
        """The cheapest kind of reader that finds anything has the folder, or else the folders within it."""
        near = _members(folder)
        far = [
            inner
            for probe in near
            if probe.path.is_dir() and not known_refusal(probe)
            for inner in _members(probe.path)
        ]
        failures: dict[Path, InputError] = {}
        for add, probes in (
            (self._add_own, near),
            (self._add_arrays, near),
            (self._add_own, far),
            (self._add_through_yt, near),
        ):
            taken = set()
            for probe in probes:
                try:
                    if probe.path not in failures and add(probe):
                        taken.add(_pattern(probe.path))
                except InputError as error:
                    failures[probe.path] = error
            for probe in probes if taken else ():
                # A log or a series of slices may be passed over, but not a damaged member of the series.
                if _pattern(probe.path) in taken and (probe.path in failures or _is_empty(probe)):
                    raise failures.get(probe.path) or InputError(f"{probe.path} is cut short: it is empty")
            if taken:
                return True
        for failure in failures.values():
            raise failure
        files = [probe for probe in near if probe.start]
        patterns = [_pattern(probe.path) for probe in files]
        for probe in sorted(near, key=lambda each: -patterns.count(_pattern(each.path))):
            if refusal := known_refusal(probe):
                raise refusal
            if patterns.count(_pattern(probe.path)) > 1:
                raise last_refusal(probe, through_yt.is_installed())
        return False


def _members(folder: Path) -> list[Probe]:
    try:
        paths = sorted(folder.iterdir())
    except OSError:
        return []
    return [Probe(path) for path in paths if not path.name.startswith(".") and path.suffix not in _NOTES]


def _is_empty(probe: Probe) -> bool:
    return probe.path.is_file() and len(probe.start) < 32


def _pattern(path: Path) -> str:
    """The name without the number of its snapshot."""
    return re.sub(r"\d{3,}|(?<![A-Za-z\d])\d+", "#", path.name)


def _one_series(outputs: Sequence[Output]) -> tuple[list[Output], list[str]]:
    series = defaultdict(list)
    for output in outputs:
        if output.code != outputs[0].code:
            first = outputs[0]
            raise InputError(
                f"{first.path} was written by {first.code} and {output.path} by {output.code}; name one run"
            )
        series[output.kind].append(output)
    best = max(sorted(series), key=lambda kind: _merit(series[kind]))
    _refuse_two_runs(series[best])
    others = " and ".join(group[0].path.name for kind, group in series.items() if kind != best)
    choice = f"The outputs like {series[best][0].path.name} are traced, and those like {others} are left out."
    return series[best], [choice] * bool(others)


def _refuse_two_runs(outputs: Sequence[Output]) -> None:
    """Series in different folders or with different stems may go on from one another, but may not take turns."""
    shared = Counter(output.path.resolve().parent for output in outputs)
    runs: dict[tuple[Path | None, str], dict[float, Path]] = defaultdict(dict)
    for output in outputs:
        folder, stem = output.path.resolve().parent, _pattern(output.path).partition(".")[0]
        runs[folder if shared[folder] > 1 else None, stem][output.time] = output.path
    for first, second in combinations(runs.values(), 2):
        start, end = max(min(first), min(second)), min(max(first), max(second))
        ours, theirs = ({time for time in run if start <= time <= end} for run in (first, second))
        if ours - theirs and theirs - ours:
            raise InputError(
                f"{first[min(first)]} and {second[min(second)]} start two series whose times overlap, "
                "as those of two runs would; name the files of one"
            )


def _merit(outputs: Sequence[Output]) -> tuple[bool, bool, bool, int]:
    known = variables_by_role(outputs[-1])
    has_pressure = "pressure" in known or bool(outputs[-1].gamma and known.keys() & set(ENERGIES))
    return not lacking(outputs[-1]), len(outputs) > 1, has_pressure, len(outputs)
