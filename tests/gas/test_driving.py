import numpy as np
import pytest
from support import simulate
from test_problems import start, velocity_modes


def test_driving_at_a_power_adds_that_energy_and_no_momentum():
    overrides = {"grid.cells": [12, 10, 8], "gas": {"gamma": 1.4}, "driving.power": 3.0, "time.end": 0.3}
    simulation = simulate("driven-turbulence", overrides | {"tracers": {}, "driving.solenoidal_fraction": 0.5})
    totals = simulation._system.gas.diagnostics()
    assert totals["energy"] == pytest.approx(1 / 0.4 + 3.0 * 0.3, rel=1e-12)
    assert max(abs(totals[f"momentum_{axis}"]) for axis in "xyz") < 1e-13
    assert totals["mach_rms"] > 0.3


@pytest.mark.parametrize("fraction", [0.0, 0.3, 1.0])
def test_the_force_has_its_band_its_solenoidal_share_and_its_memory(fraction):
    driving = {"mach": 1.0, "k_min": 5, "k_max": 9, "solenoidal_fraction": fraction, "correlation_time": 0.01}
    simulation = start("driven-turbulence", {"grid.cells": [20] * 3, "driving": driving})
    driver = simulation._system.gas.sources[0]
    before = driver._amplitudes
    simulation.step()
    modes, k = velocity_modes(simulation)
    length, power = np.sqrt((k**2).sum(axis=0)), (abs(modes) ** 2).sum(axis=0)
    assert power[(length < 5) | (length > 9)].sum() < 1e-20 * power.sum()
    compressive = (abs((k * modes).sum(axis=0)) ** 2 / np.maximum(length, 1) ** 2).sum() / power.sum()
    noise = 4 / np.sqrt(len(before))
    assert 1 - compressive == pytest.approx(fraction, abs=noise * np.sqrt(fraction * (1 - fraction)) + 1e-12)
    memory = np.vdot(before, driver._amplitudes).real / np.vdot(before, before).real
    assert memory == pytest.approx(np.exp(-simulation.time / 0.01), abs=noise)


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
