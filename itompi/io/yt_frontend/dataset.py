"""A snapshot as yt sees it: its box, its units and its fields."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.fields.field_info_container import FieldInfoContainer
from yt.frontends.ytdata.data_structures import YTGrid, YTGridDataset

from itompi.errors import InputError
from itompi.grid import AXES
from itompi.io.attributes import ONE_CGS
from itompi.io.reading.box import case_tables
from itompi.io.reading.checks import as_text, open_result
from itompi.io.reading.snapshot import read_snapshot
from itompi.io.yt_frontend.mesh import DATASET_TYPE, ItompiIndex
from itompi.units import BOLTZMANN, PROTON_MASS, Scales

_MAGNETIC = tuple(f"magnetic_{axis}" for axis in AXES)
_VECTORS = ("velocity", "vorticity", "magnetic", "magnetic_field")
# yt's names for what the reader derives.
_YT_NAMES = {"divergence": "velocity_divergence", "vorticity": "vorticity_magnitude"}


class ItompiFields(FieldInfoContainer):
    def setup_fluid_fields(self) -> None:
        gas = self.ds.snapshot.gas
        for name in (*gas, *gas.derived):
            if name in _MAGNETIC:
                self._add_magnetic(name)
            elif name != "temperature":  # yt takes that one for kelvin
                for alias in {self._along_own_axis(name), _YT_NAMES.get(name, self._along_own_axis(name))}:
                    self.alias(("gas", alias), ("grid", name))
        if self.ds.snapshot.units:
            self._add_thermal(self.ds.mu)

    def _along_own_axis(self, name: str) -> str:
        """Our x, y and z are the mesh's first, second and third axis, whatever those are."""
        vector, _, axis = name.rpartition("_")
        if vector in _VECTORS and axis in AXES:
            return f"{vector}_{self.ds.coordinates.axis_order[AXES.index(axis)]}"
        return name

    def _add_magnetic(self, name: str) -> None:
        """By `magnetic_unit`, which is gauss or tesla to suit the unit system. `code_magnetic` is always gauss."""
        unit = self.ds.magnetic_unit

        def component(field: Any, data: Any) -> Any:
            return data["grid", name].d * unit

        for alias in map(self._along_own_axis, (name, name.replace("_", "_field_"))):
            self.add_field(("gas", alias), component, "local", units=self.ds.unit_system[unit.units.dimensions])

    def _add_thermal(self, mu: float) -> None:
        """With the proton's mass, as the solver has it. yt would take hydrogen's."""
        particle_mass = self.ds.quan(mu * PROTON_MASS, "g")

        def number_density(field: Any, data: Any) -> Any:
            return data["gas", "density"] / particle_mass

        def temperature(field: Any, data: Any) -> Any:
            if "pressure" not in self.ds.snapshot.gas:
                return data["grid", "temperature"]
            return data["gas", "pressure"] / (data["gas", "number_density"] * data.ds.quan(BOLTZMANN, "erg/K"))

        for function in (number_density, temperature):
            name = function.__name__
            self.add_field(("gas", name), function, "local", units=self.ds.unit_system[name])


class ItompiDataset(YTGridDataset):
    """A subclass, so that yt prefers it to `ytdata`, which accepts the same files."""

    _index_class = ItompiIndex
    _field_info_class = ItompiFields
    _dataset_type = DATASET_TYPE
    _skip_cache = True  # a run may have written the file again
    default_fluid_type = "gas"
    create_field_info = Dataset.create_field_info

    def __init__(self, filename: str, unit_system: str = "cgs", units_override: Any = None, **options: Any) -> None:
        Dataset.__init__(self, filename, self._dataset_type, units_override, unit_system, **options)

    @classmethod
    def _is_valid(cls, filename: str, *arguments: Any, **options: Any) -> bool:
        if not str(filename).endswith((".h5", ".hdf5")):
            return False
        try:
            with open_result(Path(filename), "snapshot") as file:
                # What yt's `save_as_dataset` writes from a snapshot inherits its attributes.
                return "unit_registry_json" not in file.attrs
        except InputError:
            return False

    def _parse_parameter_file(self) -> None:
        self.snapshot = snapshot = read_snapshot(Path(self.filename))
        with open_result(snapshot.path, "snapshot") as file:
            for key in set(file.attrs) - {"gas_state"}:
                self.parameters[key] = as_text(value) if isinstance(value := file.attrs[key], bytes) else value
        self.current_time, self.dimensionality = snapshot.time, snapshot.dimensionality
        self.domain_dimensions = np.array(snapshot.cells)
        self.domain_left_edge = np.array(snapshot.origin)
        self.domain_right_edge = np.add(snapshot.origin, snapshot.size)
        self._periodicity, self.refine_by = snapshot.periodic, 2
        self.cosmological_simulation = 0
        self.current_redshift = self.omega_lambda = self.omega_matter = self.hubble_constant = 0.0
        self.num_particles = {name: len(species) for name, species in snapshot.species.items()}
        self.particle_types = self.particle_types_raw = tuple(self.num_particles)
        if snapshot.units:
            self.mu = snapshot.units.mean_molecular_weight
        gas = case_tables(snapshot.case).get("gas", {})
        # The case of a trace does not describe another code's gas.
        if "gamma" in gas and not snapshot.traced:
            self.gamma = 1.0 if gas.get("eos") == "isothermal" else gas["gamma"]

    def _set_code_unit_attributes(self) -> None:
        """The file's units, or one cgs unit; `units_override` comes before either."""
        given = {name: self.quan(value) for name, value in self.units_override.items()}
        length, time, mass, _ = self.snapshot.units or ONE_CGS
        self.mass_unit = given.get("mass_unit", self.quan(mass, "g"))
        self.length_unit = given.get("length_unit", self.quan(length, "cm"))
        self.time_unit = given.get("time_unit", self.quan(time, "s"))
        if "velocity_unit" in given and "time_unit" not in given:
            self.time_unit = (self.length_unit / given["velocity_unit"]).to("s")
        elif "velocity_unit" in given and "length_unit" not in given:
            self.length_unit = (self.time_unit * given["velocity_unit"]).to("cm")
        self.velocity_unit = given.get("velocity_unit", (self.length_unit / self.time_unit).to("cm/s"))
        actual = Scales(
            self.length_unit.to_value("cm"), self.time_unit.to_value("s"), self.mass_unit.to_value("g"), 1.0
        )
        self.magnetic_unit = given.get("magnetic_unit", self.quan(actual.magnetic, "gauss"))

    @cached_property
    def data(self) -> YTGrid:
        """The whole box as `ytdata` gives it, with as many axes as the run has dimensions."""
        grid = YTGrid(0, self.index, self.filename)
        grid._prepare_grid()
        grid._setup_dx()
        return grid
