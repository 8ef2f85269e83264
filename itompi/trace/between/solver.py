"""Running our own gas from one snapshot towards the next, with no forces and no cooling."""

import math
import pickle
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from itompi.case.keys.gas import GasSettings
from itompi.errors import InputError, RunError, option
from itompi.gas.solver import Gas
from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.trace.between.flight import Fields, count_stretches
from itompi.trace.correction import Corrector
from itompi.trace.series import Series
from itompi.trace.sources.base import Source, is_per_volume
from itompi.trace.stencils import OnFaces, divergence, largest, on_faces

_IN_MEMORY = 1 << 26  # bytes of a forecast
# The gas goes about this many cells from one sample to the next.
_REACH = 2.5
_SECONDS_BETWEEN_LINES = 10.0
# A step this far below the first has collapsed.
_COLLAPSE = 1e-3
# Unasked, the solver takes no more steps than this for each cell that the gas crosses: about Mach 0.01.
_MOST_STEPS_A_CELL = 500
THIN_SLABS = "some rank holds only one plane of cells"
_MAGNETIC = [f"magnetic_{axis}" for axis in AXES]
_VELOCITY = [f"velocity_{axis}" for axis in AXES]


class Sample(NamedTuple):
    """The solver's gas at a time, and the mass that has crossed each face since the sample before."""

    time: float
    fields: dict[str, np.ndarray]
    moved: OnFaces


class Forecast:
    """The samples of one run, of which all but the last wait in a scratch file that has no name."""

    last: Sample

    def __init__(self, directory: Path | None) -> None:
        self._directory = directory or Path(tempfile.gettempdir())
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(self._directory))  # noqa: SIM115
        self._starts: list[int] = []
        weakref.finalize(self, self._file.close)

    def add(self, sample: Sample) -> None:
        self._starts.append(self._file.tell())
        try:
            pickle.dump(sample, self._file, protocol=5)
            self._file.flush()
        except OSError as error:
            raise RunError(f"cannot write a scratch file in {self._directory}: {error.strerror}") from None

    def __len__(self) -> int:
        return len(self._starts) + 1

    def sample(self, number: int) -> Sample:
        if number == len(self._starts):
            return self.last
        self._file.seek(self._starts[number])
        return pickle.load(self._file)


def _held(corrected: np.ndarray, values: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A miss at the edge of a body would otherwise dig a hole there before the body arrives."""
    return np.clip(corrected, np.minimum(values, target), np.maximum(values, target), out=corrected)


def corrected(
    fields: Fields, reached: Fields, target: Fields, share: float, density_share: float
) -> dict[str, np.ndarray]:
    """The solver's fields within an interval, with a share of what it missed the `target` by."""

    def scaled(values: np.ndarray, ended: np.ndarray, wanted: np.ndarray, power: float) -> np.ndarray:
        return _held(values * (wanted / ended) ** power, values, wanted)

    found = {"density": scaled(fields["density"], reached["density"], target["density"], density_share)}
    for name in (name for name in fields if name != "density"):
        if name == "pressure":
            values, ended, wanted = (np.maximum(gas[name], 0.0) / gas["density"] for gas in (fields, reached, target))
            found[name] = found["density"] * scaled(values, ended, wanted, share)
        else:
            shifted = fields[name] + share * (target[name] - reached[name])
            found[name] = shifted if name in (*_VELOCITY, *_MAGNETIC) else _held(shifted, fields[name], target[name])
    return found


class Breakdown(Exception):
    """The solver cannot get from this snapshot to the next. Every rank raises it together."""

    def remark(self, asked: str, start: float, end: float) -> str:
        """For the interval's note, unless the user asked for the solver."""
        if asked == "solver":
            span = f"from t = {start:.6g} to {end:.6g}"
            raise RunError(f"the solver cannot go {span}, since {self}. Leave {option('--between')} at auto") from None
        return f"no solver, since {self}"


def gas_settings(source: Series | Source) -> GasSettings | str:
    """Our default scheme for a source's gas, or else why the solver cannot serve it."""
    gas, fields = source.tables.get("gas", {}), source.fields if isinstance(source, Source) else source.stored_fields
    is_curved = isinstance(source, Source) and source.domain.coordinates != "cartesian"
    if is_curved or source.redshifts is not None:
        return "the mesh is curved" if is_curved else "the box expands"
    if "pressure" not in fields and gas.get("eos") != "isothermal":
        return "the files give no pressure and no sound speed"
    keys = {key: gas[key] for key in ("eos", "gamma", "sound_speed") if gas.get(key) is not None}
    return GasSettings(**keys, magnetic=any(name in fields for name in _MAGNETIC))


def check_choice(choice: str, settings: GasSettings | str) -> None:
    if choice == "solver" and isinstance(settings, str):
        raise InputError(f"{option('--between')} cannot be solver, since {settings}; use flight, or leave it at auto")


class Solver:
    def __init__(
        self, settings: GasSettings, slabs: Slabs, team: Team, names: list[str], directory: Path | None,
        say: Callable[[str], None] = lambda line: None,
    ) -> None:  # fmt: skip
        """`names` are the fields that each sample holds."""
        self._settings, self._slabs, self._team, self._names = settings, slabs, team, names
        self._directory, self._say = directory, say
        carried = (name for name in names if not is_per_volume(name) and name not in _VELOCITY)
        # Another code's names could be ones that mean something else to our gas.
        self._scalars = {name: f"scalar_{number}" for number, name in enumerate(carried)}

    def _start_from(self, given: Fields, start: float) -> Gas:
        slabs, zero = self._slabs, np.zeros_like(given["density"])
        fields = {name: given.get(name, zero) for name in ("density", "pressure", *_VELOCITY)}
        fields |= {ours: given[name] for name, ours in self._scalars.items()}
        if self._settings.eos == "ideal" and largest(-fields["pressure"], slabs) >= 0.0:
            raise Breakdown("the pressure is not positive everywhere")
        if self._settings.magnetic:
            fields |= self._face_fields([given.get(name, zero) for name in _MAGNETIC])
        # What a gas remembers of one interval would make the next depend on the direction of the trace.
        gas = Gas(self._settings, slabs, self._team, list(self._scalars.values()), True, 1.0, [])
        gas.start_from(fields, start)
        return gas

    def _face_fields(self, centred: list[np.ndarray]) -> dict[str, np.ndarray]:
        """Files hold the field at the cells' centres. Its mean on the faces is freed of divergence."""
        slabs, found = self._slabs, {}
        faces = [on_faces(centred[axis], slabs, axis) for axis in range(slabs.grid.dimensions)]
        excess = Corrector(slabs).closing(divergence(faces, slabs))
        for axis, name in enumerate(_MAGNETIC):
            for side, left_out in (("low", -1), ("high", 0)):
                is_present = axis < len(faces)
                found[f"{name}_{side}"] = (
                    np.delete(faces[axis] - excess[axis], left_out, axis) if is_present else centred[axis]
                )
        return found

    def forecast(self, given: Fields, start: float, end: float, gone: float, is_asked_for: bool) -> Forecast:
        """From the fields of a snapshot, over a time in which the gas crosses `gone` cells."""
        forecast, gas = Forecast(self._directory), self._start_from(given, start)
        most_steps = math.inf if is_asked_for else _MOST_STEPS_A_CELL * max(gone, 1.0)
        try:
            for sample in self._run(gas, start, end, count_stretches(gone, _REACH), most_steps):
                if sample.time < end:
                    forecast.add(sample)
                else:
                    forecast.last = sample._replace(fields={name: each.copy() for name, each in sample.fields.items()})
        finally:
            gas.finish_ghosts()
        return forecast

    def _run(self, gas: Gas, start: float, end: float, samples: int, most_steps: float) -> Iterator[Sample]:
        # Time is counted from the snapshot, so that a late one loses no digits.
        duration, first_dt, now, taken, shown = end - start, gas.stable_dt(start), 0.0, 0, time.perf_counter()
        if not duration <= most_steps * first_dt:
            raise Breakdown(f"it would take {duration / first_dt:.2g} steps")
        moved: OnFaces = []
        while now < duration:
            dt = gas.stable_dt(start + now)
            if not dt > _COLLAPSE * first_dt:
                raise Breakdown(f"its time step collapsed at t = {start + now:.6g}")
            try:
                dt = gas.advance(start + now, min(dt, duration - now))
            except RunError as error:
                raise Breakdown(str(error)) from None
            now = duration if now + dt >= duration * (1.0 - 1e-9) else now + dt
            if moved:
                for part, flux in zip(moved, gas.mass_flux(), strict=True):
                    part += dt * flux
            else:
                moved = [dt * flux for flux in gas.mass_flux()]
            if now == duration:
                names = dict.fromkeys([*self._names, *_VELOCITY[: len(moved)]])
                yield Sample(end, {name: gas.field(self._scalars.get(name, name)) for name in names}, moved)
            elif now + 0.5 * dt >= duration * (taken + 1) / samples and taken + 1 < samples:
                yield Sample(
                    start + now, {name: gas.field(self._scalars.get(name, name)) for name in self._names}, moved
                )
                moved, taken = [], taken + 1
            if time.perf_counter() - shown > _SECONDS_BETWEEN_LINES:
                shown = time.perf_counter()
                self._say(f"Running the solver from t = {start:.6g} to {end:.6g}: {now / duration:.0%}")
