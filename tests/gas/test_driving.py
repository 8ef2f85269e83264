import shutil

import numpy as np
import pytest
from source_aids import totals
from support import DATA, simulate
from test_problems import start, velocity_modes

import itompi
from itompi.gas.modes import Modes
from itompi.gas.sources.random_force import RandomForce
from itompi.grid import Grid
from itompi.io.checkpoint import read_header

INPUTS = DATA / "inputs"


def velocity(simulation):
    return np.array([simulation.field(f"velocity_{axis}") for axis in "xyz"])


def change(before, after):
    return np.linalg.norm(after - before) / np.linalg.norm(before)


def test_driving_at_a_power_adds_that_energy_on_average_and_no_momentum():
    overrides = {"grid.cells": [12, 10, 8], "gas": {"gamma": 1.4}, "driving.power": 3.0, "time.end": 5.0}
    found = totals(simulate("driven-turbulence", overrides | {"tracers": {}, "driving.solenoidal_fraction": 0.5}))
    assert found["energy"] == pytest.approx(1 / 0.4 + found["energy_driving"], rel=1e-12)
    # The driver never owes much more than the kinetic energy that it keeps up, (PL)^(2/3)/2.
    assert found["energy_driving"] == pytest.approx(3.0 * 5.0, abs=0.5 * (3.0 * 0.5) ** (2 / 3))
    assert max(abs(found[f"momentum_{axis}"]) for axis in "xyz") < 1e-13
    assert found["mach_rms"] > 0.2


@pytest.mark.parametrize("cells", [[9, 7, 11], [10, 13], [20]])
def test_the_totals_after_a_kick_are_those_of_the_fields(cells):
    gas = {"gamma": 1.4, "dual_energy": False}  # or some pressures would not come from the energy
    overrides = {"grid.cells": cells, "gas": gas, "time.max_steps": 12, "tracers": {}}
    simulation = simulate("driven-turbulence", overrides)
    density, pressure = simulation.field("density"), simulation.field("pressure")
    squared = (velocity(simulation) ** 2).sum(axis=0)
    found = totals(simulation)
    assert found["energy"] == pytest.approx((pressure / 0.4 + 0.5 * density * squared).mean(), rel=1e-12)
    assert found["mach_rms"] ** 2 == pytest.approx(squared.mean() / (1.4 * pressure / density).mean(), rel=1e-12)


@pytest.mark.parametrize("cells", [[5, 9, 11], [7, 10], [12]])
def test_modes_sum_to_the_plain_fourier_series(cells):
    size = [1.0, 0.5, 0.75][: len(cells)]
    modes = Modes(Grid(cells, size), 1.0, 3.0, "driving")
    amplitudes = np.random.default_rng(0).normal(size=(len(modes), 3, 2)) @ [1, 1j]
    centres = np.meshgrid(
        *[(np.arange(n) + 0.5) / n * side for n, side in zip(cells, size, strict=True)], indexing="ij"
    )
    phases = np.tensordot((modes._directions * modes.wavenumbers[:, None])[:, : len(cells)], centres, 1)
    expected = np.tensordot(amplitudes.T, np.exp(2j * np.pi * phases), 1).real
    np.testing.assert_allclose(modes.field(amplitudes, 2, 5).reshape(3, 3, *cells[1:]), expected[:, 2:5], atol=1e-12)


@pytest.mark.parametrize("fraction", [0.0, 0.3, 1.0])
def test_the_force_has_its_band_its_solenoidal_share_and_its_memory(fraction):
    driving = {"mach": 1.0, "k_min": 5, "k_max": 9, "solenoidal_fraction": fraction, "correlation_time": 0.01}
    simulation = start("driven-turbulence", {"grid.cells": [20] * 3, "driving": driving})
    simulation.step()
    modes, k = velocity_modes(simulation)
    length, power = np.sqrt((k**2).sum(axis=0)), (abs(modes) ** 2).sum(axis=0)
    assert power[(length < 5) | (length > 9)].sum() < 1e-20 * power.sum()
    compressive = (abs((k * modes).sum(axis=0)) ** 2 / np.maximum(length, 1) ** 2).sum() / power.sum()
    force = simulation._system.gas.sources[0]._force
    before, after = (force.integral(time, 1e-6) for time in (0.01, 0.02))
    noise = 4 / np.sqrt(len(before))
    assert 1 - compressive == pytest.approx(fraction, abs=noise * np.sqrt(fraction * (1 - fraction)) + 1e-12)
    assert np.vdot(before, after).real / np.vdot(before, before).real == pytest.approx(np.exp(-1), abs=noise)


def test_the_force_does_not_depend_on_the_steps():
    modes = Modes(Grid([8, 8, 8]), 1.0, 3.0, "driving")
    sums = []
    for steps in (1, 7, 500):
        force = RandomForce(modes, 0.5, 3, memory=0.3, tick=0.02)
        times = np.sort([0.0, *np.random.default_rng(steps).random(steps - 1), 1.0])
        sums.append(sum(map(force.integral, times[:-1], np.diff(times))))
    assert max(change(sums[0], other) for other in sums[1:]) < 1e-12


def test_a_kick_goes_to_zero_with_the_step_and_with_the_power():
    def kick(power, dt):
        overrides = {"driving.power": power, "time.end": dt}
        driven, plain = (simulate(INPUTS / "tiny_power.toml", o) for o in (overrides, overrides | {"driving": None}))
        return change(velocity(plain), velocity(driven))

    assert kick(1e-12, 1e-9) < 1e-15
    assert kick(1.0, 1e-9) == pytest.approx(1e-3 * kick(1.0, 1e-6), rel=1e-3)
    assert kick(1e-6, 1e-6) < 1e-3 * kick(1.0, 1e-6)


def test_a_weak_force_leaves_a_fast_flow_alone():
    overrides = {"grid.cells": [8] * 3, "time.end": 3.0}
    driven, plain = (simulate(INPUTS / "tiny_power.toml", overrides | o) for o in ({}, {"driving": None}))
    assert change(velocity(plain), velocity(driven)) < 1e-5


@pytest.mark.slow
def test_compressive_driving_of_slow_gas_is_smooth():
    """In steps a tenth as long, the velocity changes a tenth as much."""
    overrides = {"grid.cells": [12] * 3, "driving.mach": 0.3, "driving.solenoidal_fraction": 0.0, "gas.cfl": 0.08}
    simulation, changes = start("driven-turbulence", overrides | {"time.end": 2.0}), []
    while not simulation.finished:
        before = velocity(simulation)
        simulation.step()
        if simulation.time > 1.0:
            changes.append(change(before, velocity(simulation)))
    # Sound at the top of the band turns by 2π k c dt a step.
    assert np.median(changes) < 2 * np.pi * 3 * 0.08 / (3 * 12)
    assert max(changes) < 0.1


def test_outputs_barely_change_the_flow_and_change_no_bit_if_their_times_are_not_exact():
    plain = velocity(simulate(INPUTS / "driven.toml"))
    assert 0 < change(plain, velocity(simulate(INPUTS / "driven.toml", {"output.interval": 0.02}))) < 0.05
    loose = simulate(INPUTS / "driven.toml", {"output.interval": 0.02, "output.exact_times": False})
    assert velocity(loose).tobytes() == plain.tobytes()


@pytest.mark.parametrize("table", ["driving", "initial"])
@pytest.mark.parametrize(
    ("cells", "size", "band", "flat", "needed"),
    [
        ([48, 12, 12], [4, 1, 1], (1, 3), "y or z", 4),
        ([4, 28], [0.3, 2], (1, 5), "x", 6.67),
        ([8, 8, 4], [1, 1, 0.45], (2, 2.1), "z", 2.23),
        ([4, 200], [1, 50], (1, 3), "x", 50),
    ],
)
def test_a_band_that_leaves_an_axis_out_is_refused_with_the_cure(table, cells, size, band, flat, needed):
    overrides = {"grid.cells": cells, "grid.size": size, "time.max_steps": 2}
    if table == "initial":
        overrides |= {"driving": None, "initial": {"mach": 1.0}}
    overrides |= {f"{table}.k_min": band[0]}
    with pytest.raises(itompi.InputError, match=rf"{table}.k_max: .* along {flat}, .* {needed} or more"):
        start(INPUTS / "long_box.toml", overrides | {f"{table}.k_max": band[1]})
    flow = velocity(simulate(INPUTS / "long_box.toml", overrides | {f"{table}.k_max": needed}))
    assert all(flow.std(axis=1 + axis).max() > 1e-6 * flow.std() for axis in range(len(cells)))


def test_an_axis_of_one_cell_needs_no_waves_and_too_many_are_refused():
    thin = {"grid.cells": [8, 8, 1], "grid.size": [1, 1, 0.125], "time.max_steps": 1}
    assert velocity(simulate(INPUTS / "long_box.toml", thin)).std() > 0
    with pytest.raises(itompi.InputError, match=r"driving.k_max: 33 gives too many waves"):
        start(INPUTS / "driven.toml", {"driving.k_max": 33})


def test_gas_that_heats_keeps_the_speed_of_its_first_mach_number_and_says_so():
    simulation, squares = start(INPUTS / "hot_driving.toml", {"grid.cells": [12] * 3, "time.end": 2.0}), []
    while not simulation.finished:
        simulation.step()
        if simulation.time > 0.5:
            squares.append((velocity(simulation) ** 2).sum(axis=0).mean())
    assert simulation.time == 2.0
    assert np.sqrt(np.mean(squares)) == pytest.approx(2.0 * np.sqrt(5 / 3), rel=0.05)
    assert "holds a speed of 2.582" in simulation._system.warnings["driving"]


def test_driving_is_the_same_in_cgs_and_away_from_the_origin():
    length, speed, density = 3e18, 2e4, 1e-22
    base = {"grid.cells": [10, 8, 6], "driving.solenoidal_fraction": 0.4, "time.max_steps": 30}
    cgs = {"grid.size": [length] * 3, "grid.origin": [-length, 0, 5 * length], "gas.sound_speed": speed}
    cgs |= {"initial.density": density, "time.end": 0.5 * length / speed}
    ours, theirs = (velocity(simulate(INPUTS / "driven.toml", o)) for o in (base, base | cgs))
    assert change(ours, theirs / speed) < 1e-10


def test_the_stirring_stops_at_its_end_even_within_a_step():
    def energy_at(time):
        overrides = {"grid.cells": [10] * 3, "driving.end": 0.2, "time.end": time}
        return totals(simulate(INPUTS / "driven.toml", overrides))

    at_the_end, later = energy_at(0.2), energy_at(0.8)
    assert later["energy_driving"] == pytest.approx(at_the_end["energy_driving"], rel=0.01)
    assert later["energy"] < 0.3 * at_the_end["energy"]


@pytest.mark.parametrize("folder", ["format_1", "format_1/driven"])
def test_a_version_1_checkpoint_goes_on_with_the_force_that_it_had(folder, tmp_path):
    shutil.copytree(DATA / folder, tmp_path / "run")
    case = itompi.Case.load(tmp_path / "run/case.toml", {"output.directory": tmp_path / "run", "time.max_steps": 99})
    simulation = itompi.Simulation(case, resume=True)
    old = read_header(tmp_path / "run/checkpoint.h5", "checkpoint")["gas"]["driver"]
    force = simulation._system.gas.sources[0]._force
    pattern = force.integral(simulation.time, 1e-9) * 1e9 * force._expected_rms
    assert change(np.array(old["amplitudes"]).view(complex), pattern) < 1e-9
    before = totals(simulation)["energy"]
    simulation.step()
    assert totals(simulation)["energy"] == pytest.approx(before, rel=0.25)
    assert totals(simulation)["energy_driving"] > 0
    simulation._directory.release()


def test_a_driver_with_no_state_finds_the_force_from_the_seed_and_the_time():
    simulation = simulate(INPUTS / "driven.toml", {"grid.cells": [6] * 3})
    gas = simulation._system.gas
    driver = gas.sources[0]
    expected = driver._force.integral(0.5, 0.01)
    driver.restore(None)
    driver.start(gas, 0.5)
    assert change(expected, driver._force.integral(0.5, 0.01)) < 1e-12


@pytest.mark.slow
def test_steady_driving_holds_its_mach_number_and_compressive_driving_widens_the_density_pdf():
    widths = {}
    for fraction in (1.0, 0.0):
        overrides = {"grid.cells": [24] * 3, "driving.mach": 3.0, "driving.solenoidal_fraction": fraction}
        simulation, samples, machs = start("driven-turbulence", overrides), [], []
        while simulation.time < 1.5:
            simulation.step()
            if simulation.time > 0.5 and simulation.steps % 10 == 0:
                samples.append(np.log(simulation.field("density")))
                machs.append(simulation._system.gas.diagnostics()["mach_rms"])
        assert np.mean(machs) == pytest.approx(3.0, rel=0.05)
        widths[fraction] = np.sqrt(np.expm1(np.var(samples))) / 3.0
        if fraction == 1.0:
            # This holds in a log-normal of unit mean. Compressive driving is known to skew the PDF.
            assert np.mean(samples) == pytest.approx(-0.5 * np.var(samples), rel=0.25)
    # b in σ² = ln(1 + b²M²) is 1/3 to 0.4 for solenoidal driving (Federrath et al. 2008).
    assert 0.2 < widths[1.0] < 0.5 < widths[0.0]
