"""The user's own source terms."""

import functools

import numpy as np
import pytest
from support import simulate

import itompi
from itompi.gas.sources.fingerprint import fingerprint

STILL = {"grid": {"cells": [5, 3, 9]}, "initial": {"problem": "uniform", "density": 2.0}, "time": {"end": 0.3}}


def heater(gas, dt):
    return {"heating": 3.0 * gas["density"]}


def test_heating_is_a_rate_per_volume_and_is_in_the_budget():
    simulation = simulate(STILL, sources=[heater, lambda gas, dt: {"heating": -1.0}])
    np.testing.assert_allclose(simulation.field("pressure"), 1.0 + (2 / 3) * 5.0 * 0.3, rtol=1e-13)
    totals = simulation._system.gas.diagnostics()
    assert (totals["energy"], totals["energy_user"]) == pytest.approx((1.5 + 1.5, 1.5), rel=1e-13)


@pytest.mark.parametrize("cells", [[7], [5, 11], [5, 3, 9]])
@pytest.mark.parametrize("eos", ["ideal", "isothermal"])
def test_acceleration_acts_along_each_axis_and_does_not_heat(cells, eos):
    push = {"acceleration_x": 1.0, "acceleration_y": -2.0, "acceleration_z": 4.0}
    simulation = simulate(STILL, {"grid.cells": cells, "gas.eos": eos}, sources=[lambda gas, dt: push])
    for name, rate in push.items():
        np.testing.assert_allclose(simulation.field(f"velocity_{name[-1]}"), 0.3 * rate, rtol=1e-13)
    np.testing.assert_allclose(simulation.field("pressure"), 1.0 if eos == "ideal" else 2.0, rtol=1e-13)
    assert simulation._system.gas.diagnostics()["energy_user"] == pytest.approx(21 * 0.3**2, rel=1e-13)


@pytest.mark.parametrize("cells", [[4, 6], [4, 6, 3]])
def test_a_source_sees_the_users_coordinates_and_cannot_write_to_the_gas(cells):
    seen = []

    def source(gas, dt):
        gas["density"][:] = 7.0
        seen.append((gas.time, dt, gas["divergence"].shape))
        return {"heating": gas.x + 10 * gas.y, "longest_dt": 1e-3}

    overrides = {"grid.cells": cells, "grid.origin": [2, 1, 0][: len(cells)], "time.max_steps": 1}
    simulation = simulate(STILL, overrides, sources=[source])
    x, y = 2 + (np.arange(4)[:, None] + 0.5) / 4, 1 + (np.arange(6) + 0.5) / 6
    np.testing.assert_allclose(simulation.field("pressure")[..., 0], 1 + (x + 10 * y) * simulation.time / 1.5)
    assert (simulation.field("density") == 2.0).all()
    simulation.step()
    assert seen[1] == (seen[0][1], 1e-3, simulation.field("density").shape)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda gas, dt: None, "must return a dict"),
        (lambda gas, dt: {"heat": 1.0}, "returned heat; .*heating"),
        (lambda gas, dt: {"density": 1.0}, "return mass, a rate per volume"),
        (lambda gas, dt: {"heating": np.ones(9)}, "shaped like gas.x"),
        (lambda gas, dt: {"heating": np.where(gas.y > 0.4, np.nan, 0)}, r"NaN or infinite in cell \(0, 1, 0\)"),
        (lambda gas, dt: {"heating": -1e4 * (gas.z > 0.9)}, r"more than all the heat .* cell \(0, 0, 8\)"),
        (lambda gas, dt: {"longest_dt": 0}, "not positive"),
        (lambda gas, dt: gas["densty"], "test_users_sources.py, line .*density"),
        (lambda gas, dt: 1 / 0, "test_users_sources.py, line .*ZeroDivisionError"),
    ],
)
def test_a_faulty_source_ends_the_run_with_the_cause(source, message):
    with pytest.raises(itompi.RunError, match=f"step 1: the source <lambda> .*{message}"):
        simulate(STILL, sources=[source])


@pytest.mark.parametrize("source", [3.0, lambda x, y, z: {}, lambda gas: {}])
def test_what_is_not_a_function_of_the_gas_and_dt_is_refused_at_once(source):
    with pytest.raises(itompi.InputError, match=r"functions of \(gas, dt\)"):
        itompi.Simulation(itompi.Case.load(STILL), sources=[source])


SCRIPT = """
RATE = 2.0
TABLE = {"a": 1.0}
def shape(x):
    return x**2
def make(gain):
    def source(gas, dt, bias=0.5):
        'Heats.'
        return {"heating": RATE * gain * shape(gas.x) + bias * TABLE["a"]}
    return source
class Heater:
    def __init__(self):
        self.rate = 4.0
    def __call__(self, gas, dt):
        return {"heating": 7 * self.rate}
sources = [make(3.0), Heater(), partial(make(1.0), bias=0.25)]
"""


def fingerprints(script):
    names = {"__name__": "mine", "partial": functools.partial}
    exec(script, names)
    return [fingerprint(source) for source in names["sources"]]


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("RATE = 2.0", "\n# A note.\nUNUSED = 1\nRATE = 2.0", set()),
        ("Heats.", "Heats the gas.", set()),
        ("RATE = 2.0", "RATE = 2.5", {"code"}),
        ("x**2", "x**3", {"code"}),
        ("make(3.0)", "make(3.5)", {"code"}),
        ("bias=0.5", "bias=0.6", {"code"}),
        ("bias=0.25", "bias=0.3", {"code"}),
        ("+ bias", "- bias", {"code"}),
        ("7 *", "8 *", {"code"}),
        ('"a": 1.0', '"a": 2.0', {"data"}),
        ("rate = 4.0", "rate = 5.0", {"code", "data"}),
    ],
)
def test_a_fingerprint_changes_with_what_a_function_does_and_with_nothing_else(old, new, changed):
    pairs = zip(fingerprints(SCRIPT), fingerprints(SCRIPT.replace(old, new)), strict=True)
    assert {key for before, after in pairs for key in before if before[key] != after[key]} == changed


@pytest.mark.slow
def test_a_resume_notices_other_sources_tables_and_potentials(tmp_path):
    table, script = tmp_path / "curve.txt", tmp_path / "mine.py"
    table.write_text("4 -23\n8 -22\n")
    script.write_text("def potential(x, y, z):\n    return (x - 0.5) ** 2\n")
    overrides = {
        "units": {"length": "pc", "velocity": "100 km/s", "density": "1e-25 g/cm**3"},
        "cooling": {"table": table, "convention": "n-n"},
        "gravity.potential.path": script,
        "output.directory": tmp_path / "run",
    }

    def run(steps, sources):
        case = itompi.Case.load(STILL, overrides | {"time.max_steps": steps})
        return itompi.Simulation(case, sources=sources, resume=True).run(quiet=True)

    run(1, [heater])
    for sources, message in (([], "had heater, and now has none"), ([lambda gas, dt: {}], "has changed")):
        with pytest.raises(itompi.InputError, match=message):
            run(2, sources)
    for path, old, new, key in ((table, "-22", "-22.001", "cooling.table"), (script, "0.5", "0.5001", "potential")):
        text = path.read_text()
        path.write_text(text.replace(old, new))
        with pytest.raises(itompi.InputError, match=f"{key}: .* changed since the run began"):
            run(2, [heater])
        path.write_text(f"# A comment changes nothing.\n{text}")
    summary = run(2, [heater])
    assert (summary["first_step"], summary["steps"], summary["warnings"]) == (1, 2, [])
