"""Quantities in cases. Expected values come from the IAU's and CODATA's definitions, not from unyt."""

import math
import tomllib

import numpy as np
import pytest
import unyt
from astropy import constants
from astropy import units as astropy_units
from hypothesis import given, settings
from hypothesis import strategies as st
from support import by_id, python, simulate

import itompi
from itompi.case.quantities import DENSITY, KELVIN, LENGTH, MAGNETIC, MASS, PRESSURE, TIME, VECTOR_POTENTIAL

PARSEC, MYR, SUN = 1.495978707e13 * 648000 / math.pi, 365.25 * 86400e6, 1.32712440018e26 / 6.6743e-8
UNITS = {"length": "pc", "time": "Myr", "mass": "Msun"}
# unyt's solar mass comes from an older G.
CLOSE = 1e-5


def load(overrides, source="sod"):
    return itompi.Case.load(source, {"units": UNITS} | overrides)


def test_the_code_units_come_from_either_pair_of_keys():
    assert load({}).scales == pytest.approx((PARSEC, MYR, SUN, 0.6), rel=CLOSE)
    other = load({"units.length": "100 pc", "units.velocity": "10 km/s", "units.density": "1e-24 g/cm**3"}).scales
    assert other[:3] == pytest.approx((100 * PARSEC, 1e-4 * PARSEC, 1e-18 * PARSEC**3), rel=1e-8)
    # At 10 km/s, μ m_p v² / k.
    assert other.temperature == pytest.approx(7268.85, rel=1e-5)


@pytest.mark.parametrize(
    "size",
    ["2 kpc", "2kpc", ["2e3 pc"], "2d3 parsec", "2 * kpc", 2000, 2 * unyt.kpc, unyt.unyt_array([2], "kpc")],
    ids=str,
)
def test_a_length_is_exact_however_it_is_written(size):
    assert load({"grid.size": size}).grid.size == (2000.0,)


@pytest.mark.parametrize("unit", ["g/cm**3", "g / cm^3", "g cm^-3", "g cm-3", "g·cm⁻³", "g cm^{-3}", "g/(cm*cm2)"])
def test_each_entry_of_a_state_has_its_own_dimension(unit):
    left = load({"initial.left": [f"1e-24 {unit}", "-3 km/s", "1e-13 Pa"]}).initial.left
    expected = (1e-24 * PARSEC**3 / SUN, -3e5 * MYR / PARSEC, 1e-12 * PARSEC * MYR**2 / SUN)
    assert left == pytest.approx(expected, rel=CLOSE)


@pytest.mark.parametrize(("cells", "unit"), [([4], "erg/pc**2"), ([4, 4], "erg/pc"), ([4, 4, 4], "erg")])
def test_a_blasts_energy_is_per_length_of_each_absent_axis(cells, unit):
    case = load({"grid.cells": cells, "initial.problem": "sedov", "initial.energy": f"1e51 {unit}"}, {})
    assert case.initial.energy == pytest.approx(1e51 * MYR**2 / (SUN * PARSEC**2), rel=CLOSE)


def test_gauss_and_tesla_give_the_same_magnetic_pressure_and_kelvin_stay_kelvin():
    scales = load({"units": {"length": "cm", "time": "s", "mass": "g"}}).scales
    for field in ("3 G", "3e-4 T", "3e6 µG"):
        assert MAGNETIC.in_code_units(field, scales) ** 2 / 2 == pytest.approx(9 / (8 * math.pi))
    assert VECTOR_POTENTIAL.in_code_units("3 G*m", scales) == pytest.approx(MAGNETIC.in_code_units("300 G", scales))
    assert KELVIN.in_code_units("1e4 K", load({}).scales) == 1e4


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"grid.size": "3 km/s"}, "grid.size: '3 km/s' has the wrong dimension.*length"),
        ({"initial.left": [1, "1 pc", 1]}, r"initial.left\[1\]: .*wrong dimension.*speed"),
        ({"initial.left": ["1 cm**-3", 0, 1]}, "mass of a particle"),
        ({"tracers.gas.start_time": 1 * unyt.pc}, "tracers.gas.start_time: .*wrong dimension"),
        ({"units": None, "time.end": "1 Myr"}, r"time.end: .*needs a \[units\] table"),
        ({"units": None, "grid.size": unyt.unyt_array([1], "pc")}, r"grid.size: .*needs a \[units\] table"),
        ({"gas.cfl": 0.5 * unyt.s}, "gas.cfl: must be a number without a unit"),
        ({"grid.cells": unyt.unyt_array([8], "pc")}, "grid.cells: must be numbers without a unit"),
        ({"time.end": "1,5 Myr"}, "time.end: .*comma"),
        ({"time.end": "1 aeon"}, "time.end: 'aeon' is not a known unit"),
        ({"time.end": "1 myr"}, 'time.end: "myr" is a thousandth of a yr; did you mean "Myr"'),
        ({"units.time": "myr"}, 'units.time: .*did you mean "Myr"'),
        ({"initial.left": [1, "1 pc/myr", 1]}, 'did you mean "Myr"'),
        ({"time.end": "1 gyr"}, "time.end: .*did you mean 'Gyr'"),
        ({"grid.size": "1 Kpc"}, "grid.size: .*did you mean 'kpc'"),
        ({"grid.size": 1 * astropy_units.M_earth}, "grid.size: .*wrong dimension"),
        ({"grid.size": 1 * astropy_units.pix}, "grid.size: 'pix' is not a known unit"),
        ({"time.end": "1 s**9**9**9"}, "is not a known unit"),
        ({"time.end": "-1 Myr"}, "time.end: must be greater"),
        ({"units.length": "Myr"}, "units.length: .*wrong dimension"),
        ({"units.length": 3e18}, "units.length: must be a unit or a quantity"),
        ({"units.length": "0 pc"}, "units.length: must be one positive quantity"),
        ({"units": UNITS | {"velocity": "km/s"}}, "units: give one of time and velocity"),
        ({"units.mass": None}, "units: give one of mass and density"),
    ],
)
def test_a_faulty_quantity_is_refused_by_its_key(overrides, message):
    with pytest.raises(itompi.InputError, match=message):
        load(overrides)


def test_a_milliparsec_is_questioned_and_taken():
    with pytest.warns(UserWarning, match='did you mean "Mpc"'):
        assert load({"grid.size": "250 mpc"}).grid.size == (0.25,)


@pytest.mark.parametrize(("dimension", "cgs"), [(LENGTH, "cm"), (TIME, "s"), (MASS, "g"), (PRESSURE, "Ba")])
@pytest.mark.filterwarnings("ignore:.*thousandth")
def test_every_unit_of_astropy_has_the_size_that_astropy_gives_it(dimension, cgs):
    units = astropy_units.Unit(cgs).find_equivalent_units(include_prefix_units=True)
    assert len(units) > 20
    for unit in units:
        assert dimension.in_cgs(3 * unit) == pytest.approx(3 * unit.to(cgs), rel=CLOSE, abs=0), unit


@pytest.mark.parametrize("name", ["M_p", "u", "M_e", "M_earth", "Mearth", "earthMass", "M_jup", "solMass"])
def test_astropys_masses_can_be_written_in_a_file(name):
    expected = astropy_units.Unit(f"{name} / (lyr solRad earthRad)").to("g / cm3")
    assert DENSITY.in_cgs(f"1 {name} / (lyr solRad earthRad)") == pytest.approx(expected, rel=CLOSE, abs=0)


def test_astropys_compound_units_constants_and_fields():
    u = astropy_units
    case = load({"units.length": u.pc, "grid.size": [2] * u.kpc, "initial.left": [2 * u.M_p / u.cm**3, 0, 1]})
    assert case.grid.size == (2000.0,)
    assert case.initial.left[0] == pytest.approx(2 * 1.67262192e-24 * PARSEC**3 / SUN, rel=CLOSE)
    assert load({"units.length": 1 * u.R_sun}).scales.length == pytest.approx(6.957e10, rel=1e-12)
    assert load({"units.mass": constants.m_p}).scales.mass == pytest.approx(1.67262192e-24, rel=1e-8, abs=0)
    assert [MAGNETIC.in_cgs(field) for field in (3 * u.uG, 0.3 * u.nT, "0.3 nT")] == pytest.approx([3e-6] * 3)
    assert VECTOR_POTENTIAL.in_cgs("2 T m") == pytest.approx(2e6)
    assert VECTOR_POTENTIAL.in_cgs(2 * u.G * u.lyr) == pytest.approx(2 * 9.4607304725808e17)
    assert DENSITY.in_cgs(-24 * u.dex(u.g / u.cm**3)) == pytest.approx(1e-24, abs=0)


@pytest.mark.parametrize("density", ["0.06 mp/cm**3", "0.06 m_p cm-3", unyt.unyt_quantity(0.06, "mp/cm**3")], ids=str)
def test_mp_is_the_mass_that_sets_the_temperature(density):
    """n = 0.1 and P/k = 1000 are 10,000 K. A hydrogen atom's mass would be 0.07% off."""
    tables = {"grid": {"cells": [4]}, "initial": {"problem": "uniform", "pressure": "1.380649e-13 erg/cm**3"}}
    case = load({"initial.density": density}, tables)
    assert case.initial.pressure / case.initial.density * case.scales.temperature == pytest.approx(1e4, rel=1e-10)


@settings(max_examples=5)
@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3), st.floats(-1e3, 1e3))
def test_a_resolved_case_reads_back_to_the_bit(unit, size, corner):
    case = load({"units.length": unit * unyt.pc, "grid.size": f"{size} ly", "grid.origin": f"{corner} AU"})
    again = itompi.Case.load(tomllib.loads(case.to_toml()))
    assert (again, again.scales) == (case, case.scales)


def test_a_case_without_quantities_does_not_import_unyt():
    assert python("-c", "import sys, itompi; itompi.Case.load('sod'); print('unyt' in sys.modules)").stdout == "False\n"


def test_a_run_in_cgs_agrees_with_the_same_run_in_astronomical_units():
    tables = {
        "grid": {"cells": [6, 24], "size": ["30 pc", "0.2 kpc"], "origin": ["1 kpc", "-100 pc"]},
        "initial": {
            "problem": "sod",
            "axis": "y",
            "left": ["1e-24 g/cm**3", "5 km/s", "1e-12 dyn/cm**2"],
            "right": ["2e-25 g/cm**3", "0 km/s", "1e-13 dyn/cm**2"],
        },
        "time": {"end": "2 Myr"},
        "tracers": {
            "a": {"count": 50, "region": {"shape": "sphere", "center": ["1015 pc", "0 pc"], "radius": "12 pc"}}
        },
    }
    cgs, ours = (simulate(tables, {"units": units}) for units in ({"length": "cm", "time": "s", "mass": "g"}, UNITS))
    scales = ours.case.scales
    assert cgs.steps == ours.steps > 5
    np.testing.assert_allclose(ours.field("density") * scales.unit(length=-3, mass=1), cgs.field("density"), rtol=1e-11)
    np.testing.assert_allclose(ours.field("temperature"), cgs.field("temperature"), rtol=1e-11)
    assert ours.field("temperature")[0, 6, 0] == pytest.approx(7268.85, rel=0.05)
    # Kicks are float32.
    positions = by_id(ours.tracers["a"])[:, :2]
    np.testing.assert_allclose(positions, by_id(cgs.tracers["a"])[:, :2] / scales.length, rtol=0, atol=1e-3)
    assert np.all((positions[:, 0] >= 1000) & (positions[:, 0] <= 1030))


@pytest.mark.parametrize("problem", ["sod", "sedov", "square-pulse", "kelvin-helmholtz", "uniform"])
def test_a_problem_moves_with_the_origin(problem):
    tables = {"grid": {"cells": [12, 9], "size": [2.0, 3.0]}, "initial": {"problem": problem}}
    here, there = (itompi.Simulation(itompi.Case.load(tables, {"grid.origin": o})) for o in ([0, 0], [-7.3, 100]))
    for name in ("density", "velocity_x", "velocity_y", "pressure"):
        assert np.array_equal(here.field(name), there.field(name))


def test_a_run_that_began_with_unyts_mp_resumes_from_the_same_case(tmp_path):
    def case(density):
        left = [density, 0, "1e-12 erg/cm**3"]
        return load({"grid.cells": 8, "initial.left": left, "time.max_steps": 1, "output.directory": tmp_path})

    as_read_before = (0.06 * unyt.Unit("mp/cm**3")).to("g/cm**3")
    itompi.Simulation(case(as_read_before)).run(quiet=True)
    with pytest.raises(itompi.InputError, match=r"cannot resume with another initial\.left"):
        itompi.Simulation(case("0.06001 mp/cm**3"), resume=True)
    assert itompi.Simulation(case("0.06 mp/cm**3"), resume=True).steps == 1
