"""Any other grid code that yt reads, and yt's datasets in memory. Values are in the code's own units."""

import gc
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError, option
from itompi.trace.sources.codes import own_reader
from itompi.trace.sources.output import (
    NOT_PERIODIC,
    USUAL_WEIGHT,
    Blocks,
    Cells,
    Output,
    dimensions_of,
    reading,
    unknown_cosmology,
)
from itompi.trace.sources.probe import Probe
from itompi.units import Scales

_UNITS = {
    "density": "code_mass/code_length**3", "pressure": "code_mass/(code_length*code_time**2)", "temperature": "K",
    "velocity_x": "code_length/code_time", "velocity_y": "code_length/code_time", "velocity_z": "code_length/code_time",
}  # fmt: skip
_ROLES = {name: name for name in _UNITS}
_CURVED = {"cylindrical": {"r": "R", "theta": "phi"}, "polar": {"r": "R", "theta": "phi"}, "spherical": {}}


def is_dataset(source: Any) -> bool:
    return any(base.__module__ == "yt.data_objects.static_output" for base in type(source).__mro__)


def is_installed() -> bool:
    try:
        return find_spec("yt") is not None
    except ValueError:
        return False


@contextmanager
def _quietly() -> Iterator[Any]:
    import yt

    log, hidden = logging.getLogger("yt"), yt.config.ytcfg.get("yt", "suppress_stream_logging")
    level = log.level
    log.setLevel(logging.CRITICAL)
    yt.config.ytcfg["yt", "suppress_stream_logging"] = True  # its progress bars
    try:
        with warnings.catch_warnings(action="ignore"):
            yield yt
    finally:
        yt.config.ytcfg["yt", "suppress_stream_logging"] = hidden
        log.setLevel(level)


def _load(path: Path) -> Any:
    with _quietly() as yt:
        return yt.load(path.absolute())


def output_at(path: Path) -> Output | None:
    """None if yt knows no code that writes such a file."""
    with _quietly() as yt, reading(path, "any code"):
        try:
            return ThroughYt(path, partial(_load, path))
        except yt.utilities.exceptions.YTUnidentifiedDataType:
            return None


def output_of(dataset: Any, label: Path, load: Callable[[], Any]) -> Output:
    """A dataset of a code that has an adapter of its own goes through that, with the units that the user gave yt."""
    path = Path(dataset.parameter_filename)
    if "Stream" not in type(dataset).__name__ and path.exists() and (found := own_reader(Probe(path))):
        with reading(path, found[0].code):
            (output,) = found[0].all_in(found[1])
        if dataset.units_override:
            output.scales = _scales(dataset)
        return output
    with _quietly():
        return ThroughYt(label, load)


def _scales(dataset: Any) -> Scales | None:
    """yt takes cgs where it is told nothing."""
    units = [float(getattr(dataset, f"{name}_unit").in_cgs()) for name in ("length", "time", "mass")]
    return (
        None
        if units == [1.0] * 3
        else Scales(units[0], units[1], units[2], getattr(dataset, "mu", None) or USUAL_WEIGHT)
    )


class ThroughYt(Output):
    roles = _ROLES
    fractions = r"scalar_?\w+|[Mm]etallicity"

    def __init__(self, path: Path, load: Callable[[], Any]) -> None:
        self.path, self._load = path, load
        dataset = load()
        self.code = type(dataset).__name__.removesuffix("Dataset").replace("Stream", "yt")
        # Asking such a dataset for its index would write one beside the file.
        if any("Particle" in base.__name__ for base in type(dataset).__mro__):
            raise InputError(
                f"{path} holds the particles of {self.code} and no grid. Its gas can be followed by their ids"
            )
        if dataset.cosmological_simulation:
            raise unknown_cosmology(path, self.code)
        self.time = float(dataset.current_time.to("code_time"))
        root = [int(count) for count in dataset.domain_dimensions]
        self.cells = root[: dimensions_of(root)]
        ends = [edge.to_value("code_length") for edge in (dataset.domain_left_edge, dataset.domain_right_edge)]
        self.knots = np.transpose(ends)[: len(self.cells)].tolist()
        self.faces = [("periodic" if flag else NOT_PERIODIC,) * 2 for flag in dataset.periodicity[: len(self.cells)]]
        self._order = list(dataset.coordinates.axis_order)
        if (geometry := str(getattr(dataset.geometry, "value", dataset.geometry))) != "cartesian":
            if geometry not in _CURVED:
                raise InputError(
                    f"{path} has {geometry} coordinates; Cartesian, cylindrical and spherical ones are traced"
                )
            self.coordinates = "spherical" if geometry == "spherical" else "cylindrical"
            self.axes = [_CURVED[geometry].get(name, name) for name in self._order]
        self.is_refined, self._ratio = int(dataset.index.max_level) > 0, int(np.max(dataset.refine_by))
        self.scales, self.gamma = _scales(dataset), _gamma(dataset)
        if self.gamma:
            self.guesses = [f"γ is yt's, {self.gamma:.4g}; if that is wrong, set {option('--gamma')}."]
        self._fields = self._fields_of(dataset)
        self.variables = list(self._fields)

    def _fields_of(self, dataset: Any) -> dict[str, tuple[str, str]]:
        stored = {name: (kind, name) for kind, name in dataset.field_list if kind in dataset.fluid_types}
        known, ours = set(dataset.derived_field_list), {}
        velocities = {f"velocity_{axis}": f"velocity_{own}" for axis, own in zip("xyz", self._order, strict=True)}
        for name, own in ({"density": "density", "pressure": "pressure"} | velocities).items():
            if own in stored and self.code == "yt":
                ours[name] = stored.pop(own)
            elif ("gas", own) in known:
                ours[name] = ("gas", own)
                for _, used in (
                    dataset.field_dependencies[ours[name]].requested if ours[name] in dataset.field_dependencies else ()
                ):
                    stored.pop(used, None)
        return {name: field for name, field in stored.items() if name not in velocities} | ours

    def halvings(self, level: int) -> int:
        return level * max(self._ratio.bit_length() - 1, 1)

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        with _quietly():
            dataset = self._load()
            data, level, index = dataset.all_data(), None, []
            for own, (low, high), count in zip(self._order, self.knots, self.cells, strict=False):
                centres, widths = (np.asarray(data["index", d + own].d, float) for d in ("", "d"))
                halvings = np.log2((high - low) / count / widths)
                level = np.rint(halvings) if level is None else level
                if abs(halvings - level).max() > 0.01:
                    raise InputError(f"{self.path} has stretched cells, or unequal refinement; pass it as arrays")
                index.append(np.floor((centres - low) / (high - low) * count * 2.0**level))

            def read(name: str, blocks: slice, cells: Cells) -> np.ndarray:
                values = data[self._fields[name]]
                if name in _UNITS and not values.units.is_dimensionless:
                    values = values.to(_UNITS[name])
                return np.asarray(values, float)[blocks].reshape(-1, 1, 1, 1)

            yield [Blocks(level, np.transpose(index), (1,), read)]
        # A dataset is full of cycles, and would otherwise pile up with the next ones.
        dataset = data = None
        gc.collect()


def _gamma(dataset: Any) -> float | None:
    gamma = getattr(dataset, "gamma", None)
    return None if gamma is None else float(np.ravel(gamma)[0])
