"""Inflow as a function of place and time."""

import numpy as np
import pytest
from scipy.optimize import brentq
from source_aids import totals
from support import simulate

import itompi
from itompi.errors import InputError

SOUND = """
def inflow(x, y, z, t):
    wave = 1e-5 * np.sin(4 * np.pi * (t - {a}))
    return dict(density=1 + wave, pressure=0.6 + wave, velocity_{a}=wave)
"""
ALFVEN = """
def inflow(x, y, z, t):
    wave = 1e-5 * np.sin(4 * np.pi * (t - {a}))
    return dict(density=1, pressure=0.1, velocity_{b}=wave, magnetic_{b}=-wave)
"""
JET = """
def inflow(x, y, t):
    is_jet = abs(y - 0.25) < 0.125
    speed = np.where(is_jet, 1 + 0.2 * np.sin(2 * np.pi * t), 1)
    return dict(density=1 + 9 * is_jet, pressure=1e-5, velocity_x=speed, scalar_jet=is_jet)
"""


def with_function(text, directory, **more):
    (directory / "inflow.py").write_text(f"import numpy as np\n{text}")
    return {"inflow": {"path": str(directory / "inflow.py"), **more}}


def wave_error(text, field, axes, axis, cells, directory):
    """Send a wave at a speed of 1 up an axis, and compare the half of the box behind its front."""
    a, b, is_magnetic = "xyz"[axis], "yzx"[axis], text is ALFVEN
    case = with_function(text.format(a=a, b=b), directory) | {
        "grid": {
            "cells": [cells if n == axis else 2 for n in range(axes)],
            "boundaries": [["inflow", "outflow"] if n == axis else "periodic" for n in range(axes)],
        },
        "gas": {"magnetic": is_magnetic},
        "initial": {"problem": "uniform", "pressure": 0.1 if is_magnetic else 0.6},
        "time": {"end": 0.8},
    }
    simulation = simulate(case, {"initial.magnetic": np.eye(3)[axis].tolist()} if is_magnetic else {})
    found = np.moveaxis(simulation.field(field.format(a=a, b=b)), axis, -1)[..., : cells // 2]
    return abs(found / 1e-5 - np.sin(4 * np.pi * (0.8 - (np.arange(cells // 2) + 0.5) / cells))).mean()


@pytest.mark.parametrize(("axes", "axis"), [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
@pytest.mark.parametrize(
    ("text", "field"),
    [
        pytest.param(SOUND, "velocity_{a}", id="sound"),
        pytest.param(ALFVEN, "velocity_{b}", id="alfven", marks=pytest.mark.slow),
    ],
)
def test_a_wave_comes_in_through_a_face(text, field, axes, axis, tmp_path):
    coarse, fine = (wave_error(text, field, axes, axis, cells, tmp_path) for cells in (64, 128))
    # The edges' fields see the ghost cells half a cell further out, which is an error of first order.
    assert fine < min(coarse / (3 if text is SOUND else 2), 0.01)


def jet_case(directory):
    grid = {"cells": [128, 16], "size": [1.0, 0.5], "boundaries": [["inflow", "outflow"], "periodic"]}
    initial = {"problem": "uniform", "pressure": 1e-5, "velocity": [1.0]}
    return with_function(JET, directory) | {
        "grid": grid,
        "initial": initial,
        "scalars": {"jet": {}},
        "time": {"end": 0.9},
    }


def test_a_cold_pulsed_jet_coasts_until_its_pulses_collide(tmp_path):
    simulation = simulate(jet_case(tmp_path))

    def speed(t):
        return 1 + 0.2 * np.sin(2 * np.pi * t)

    left = np.array([brentq(lambda t, x=x: speed(t) * (0.9 - t) - x, 0.1, 0.9) for x in (np.arange(64) + 0.5) / 128])
    squeezed = speed(left) / (speed(left) - (0.9 - left) * 0.4 * np.pi * np.cos(2 * np.pi * left))
    np.testing.assert_allclose(simulation.field("velocity_x")[:64, 8, 0], speed(left), rtol=0.005)
    np.testing.assert_allclose(simulation.field("density")[:64, 8, 0], 10 * squeezed, rtol=0.02)


def test_a_jet_brings_the_mass_that_its_function_says(tmp_path):
    simulation = simulate(jet_case(tmp_path), {"time.end": 0.5})
    dyed = (simulation.field("density") * simulation.field("scalar_jet")).mean() * 0.5
    assert dyed == pytest.approx(10 * 0.25 * (0.5 + 0.2 / np.pi), rel=1e-4)


def test_a_sudden_fast_pulse_shortens_the_step_before_it(tmp_path):
    text = "def inflow(x, t):\n    return dict(density=1, pressure=1, velocity_x=100.0 * (t > 0.1))"
    grid = {"cells": [64], "boundaries": [["inflow", "outflow"]]}
    case = with_function(text, tmp_path) | {"grid": grid, "initial": {"problem": "uniform"}, "time": {"end": 0.105}}
    assert totals(simulate(case))["mass"] == pytest.approx(1.5, rel=0.01)


@pytest.mark.slow
def test_a_pulsed_jet_with_a_field_cooling_and_units_stays_free_of_divergence(tmp_path):
    text = """
def inflow(x, y, z, t):
    is_jet = np.hypot(y, z) < 3
    twist = 0.5 * is_jet * (1 + 0.5 * np.sin(300 * t))
    return dict(density="1 mp/cm**3", pressure="2e-12 dyn/cm**2", velocity_x=is_jet * (200 + 50 * np.sin(300 * t)),
                magnetic_y=-z * twist, magnetic_z=y * twist)
"""
    case = with_function(text, tmp_path) | {
        "units": {"length": "pc", "time": "Myr", "mass": "Msun"},
        "grid": {"cells": [24, 16, 16], "size": [24, 16, 16], "origin": [0, -8, -8]},
        "gas": {"magnetic": True},
        "initial": {
            "problem": "uniform",
            "density": "1 mp/cm**3",
            "pressure": "2e-12 dyn/cm**2",
            "magnetic": [1, 0, 0],
        },
        "cooling": {"curve": "solar"},
        "time": {"end": 0.06},
    }
    simulation = simulate(case, {"grid.boundaries": [["inflow", "outflow"], "outflow", "outflow"]})
    assert abs(simulation.field("divergence_b")).max() < 1e-12
    assert simulation.field("magnetic_x")[0, 7:9, 7:9] == pytest.approx(1.0, rel=0.1)
    assert simulation.field("magnetic_z")[0, 9, 8] == pytest.approx(0.75 * (1 + 0.5 * np.sin(300 * 0.0573)), rel=0.3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def other(x, y, t): pass", "defines no function inflow"),
        ("def inflow(x, y): pass", r"takes \(x, y\), but this grid gives it \(x, y, t\)"),
        ("def inflow(x, y, t): return 1 / 0", "line 2, at t = 0: ZeroDivisionError"),
        ("def inflow(x, y, t): return dict(density=1)", "returned no pressure"),
        ("def inflow(x, y, t): return dict(density=0 * y, pressure=1)", "density that is not positive"),
        ("def inflow(x, y, t): return dict(density=1, pressure=1, scalar_a=1)", r"\[scalars.a\]"),
        ("def inflow(x, y, t): return dict(density=1, pressure=1, magnetic_x=1)", "needs gas.magnetic"),
    ],
)
def test_a_bad_function_is_refused_before_the_first_step(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        itompi.Simulation(itompi.Case.load(jet_case(tmp_path) | with_function(text, tmp_path)))


def test_a_function_that_fails_later_names_the_time(tmp_path):
    text = "def inflow(x, y, t): return dict(density=0.1 - t, pressure=1e-5)"
    with pytest.raises(itompi.RunError, match=r"at t = 0\.1\d*, returned density that is not positive"):
        simulate(jet_case(tmp_path) | with_function(text, tmp_path))


def test_a_function_needs_an_inflow_face(tmp_path):
    with pytest.raises(InputError, match=r'no face in grid.boundaries is "inflow"'):
        itompi.Case.load(jet_case(tmp_path), {"grid.boundaries": "outflow"})
