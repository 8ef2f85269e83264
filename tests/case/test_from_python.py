"""What people write in a script or a notebook."""

import warnings

import numpy as np
import pytest
import unyt

import itompi

FLAT = {"grid": {"cells": [4, 2], "origin": [-1, 10]}, "initial": {"problem": "uniform"}, "time": {"max_steps": 3}}
RAMP = np.add.outer([-0.875, -0.625, -0.375, -0.125], [10.25, 10.75])


def flat(tmp_path, overrides=None, **options):
    return itompi.Simulation(
        itompi.Case.load(FLAT, {"output.directory": tmp_path, "time.end": 9} | (overrides or {})), **options
    )


def test_a_case_can_be_loaded_again_with_overrides(tmp_path):
    first, second = {"gas.cfl": 0.5, "tracers.gas.method": "sgs-ito"}, {"tracers.gas.method": "flux", "grid.cells": [8]}
    case = itompi.Case.load("turbulence", first)
    assert itompi.Case.load(case) == case
    assert itompi.Case.load(case, second) == itompi.Case.load("turbulence", first | second)
    assert case == itompi.Case.load("turbulence", first)
    (tmp_path / "a.toml").write_text("[tracers.a]\npositions = 'p.csv'")
    again = itompi.Case.load(itompi.Case.load(tmp_path / "a.toml"), {"seed": 2})
    assert again.tracers["a"].positions == str(tmp_path / "p.csv")


@pytest.mark.parametrize(
    "initial",
    [
        lambda x, y: {"density": x + y, "pressure": 1},
        lambda x, y: {"density": RAMP, "pressure": np.ones_like(x)},
        lambda x, y, z: {"density": x + y + z - 0.5, "pressure": 1},
        lambda x, y, z=0.0: {"density": x + y + z - 0.5, "pressure": 1},
        lambda x, y, factor=1.0: {"density": factor * (x + y), "pressure": 1},
        lambda *centres: {"density": sum(centres) - 0.5, "pressure": 1},
    ],
)
def test_an_initial_function_takes_the_coordinates_that_it_names(initial, tmp_path):
    assert np.array_equal(flat(tmp_path, initial=initial).field("density")[..., 0], RAMP)


def test_an_initial_function_keeps_the_cases_uniform_field(tmp_path):
    magnetic = {"gas.magnetic": True, "initial.magnetic": [0.5, 0, 2]}
    simulation = flat(tmp_path, magnetic, initial=lambda x, y: {"density": 1, "pressure": 1, "magnetic_z": x + y})
    assert np.array_equal(simulation.field("magnetic_z")[..., 0], RAMP + 2)


def test_an_initial_function_may_give_quantities(tmp_path):
    def initial(x, y):
        return {"density": unyt.unyt_array(x + y, "kg/m**3"), "pressure": "1 Pa", "velocity_x": 2 * unyt.m / unyt.s}

    simulation = flat(tmp_path, {"units": {"length": "cm", "time": "s", "mass": "g"}}, initial=initial)
    np.testing.assert_allclose(simulation.field("density")[..., 0], RAMP / 1000)
    np.testing.assert_allclose([simulation.field(name).mean() for name in ("pressure", "velocity_x")], [10, 200])
    with pytest.raises(itompi.InputError, match=r"the initial density: .*needs a \[units\] table"):
        flat(tmp_path, initial=initial)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": lambda x: {}}, r"takes \(x\), but this grid gives it \(x, y\)"),
        ({"initial": {"density": 1}}, "initial must be a function"),
        ({"callbacks": [3]}, "callbacks must be a function"),
        ({"comm": print}, "comm must be an MPI communicator"),
        ({"resume": True, "overwrite": True}, "^resume=True and overwrite=True exclude"),
    ],
)
def test_a_wrong_argument_is_named(options, message, tmp_path):
    with pytest.raises(itompi.InputError, match=message):
        flat(tmp_path, **options)


def test_a_lone_callback_needs_no_list(tmp_path):
    seen = []
    simulation = flat(tmp_path, callbacks=lambda s: seen.append(s.steps))
    simulation.run(callbacks=lambda s: seen.append(-s.steps), quiet=True)
    assert seen == [1, -1, 2, -2, 3, -3]


def test_a_warning_is_given_once_in_the_way_that_suits_the_caller(tmp_path, capsys):
    def doubt(simulation):
        simulation._system.gas.warn("topic", "Something is off.")

    stepped = flat(tmp_path / "stepped")
    doubt(stepped)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stepped.step(), stepped.step()
        flat(tmp_path / "quiet").run(callbacks=doubt, quiet=True)
        summary = flat(tmp_path / "loud").run(callbacks=doubt)
    assert [(str(w.message), w.filename) for w in caught] == [("Something is off.", __file__)] * 2
    printed = capsys.readouterr()
    assert (printed.err, summary["warnings"]) == ("Warning: Something is off.\n", ["Something is off."])
    assert "No floor was applied" in printed.out


def test_a_simulation_describes_itself(tmp_path):
    simulation = flat(tmp_path, {"tracers.<b>.count": 12})
    assert "cells: 4 × 2; step: 0; time: 0 of 9; tracers: 12 <b>" in repr(simulation)
    assert "12 &lt;b&gt;" in simulation._repr_html_()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"gas.sound_speed": 0.2}, "gas.sound_speed is not used"),
        ({"gas.eos": "isothermal", "initial.pressure": 7}, "initial.pressure is not used"),
        ({"gas.magnetic": True}, "the field is zero everywhere"),
        ({"tracers.a.start_time": 99}, "tracers.a has no tracers: the run ended before its start_time, 99"),
        ({"tracers.a": {"start_time": 1e-3, "min_density": 2}}, "tracers.a has no tracers: its region and min_"),
        ({"tracers.a": {"count": 5, "paths": [4, 5, 9]}}, r"names 2 id\(s\), from 5 on.*from 0 to 4"),
    ],
)
def test_what_a_case_asks_for_in_vain_gets_one_warning(tmp_path, overrides, message):
    with pytest.warns(UserWarning, match=message) as caught:
        summary = flat(tmp_path, overrides).run(quiet=True)
    assert summary["warnings"] == [str(warning.message) for warning in caught] and len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_exits_that_step_did_not_record_are_warned_of(tmp_path):
    settings = {"grid.boundaries": "outflow", "initial.velocity": [1], "tracers.a": {"count": 5, "paths": [4]}}
    assert flat(tmp_path / "whole", settings).run(quiet=True)["warnings"] == []
    simulation = flat(tmp_path / "late", settings)
    simulation.step()
    simulation.step()
    with pytest.warns(UserWarning, match=r"step\(\) took 2 step"):
        simulation.run(quiet=True)
