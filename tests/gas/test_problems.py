import numpy as np
import pytest
from scipy import stats
from support import simulate

import itompi


def start(source, overrides=None, **options):
    return itompi.Simulation(itompi.Case.load(source, {"tracers": {}} | (overrides or {})), **options)


def velocity_modes(simulation):
    """The Fourier amplitudes of the velocity about the origin, and their wavevectors."""
    velocity = np.array([simulation.field(f"velocity_{axis}") for axis in "xyz"])
    n = velocity.shape[1]
    k = np.array(np.meshgrid(*[np.fft.fftfreq(n, 1 / n)] * 3, indexing="ij"))
    return np.fft.fftn(velocity, axes=(1, 2, 3)) / n**3 * np.exp(-1j * np.pi * k.sum(axis=0) / n), k


def test_turbulence_is_solenoidal_in_its_band_and_the_same_at_any_resolution():
    (coarse, k), (fine, _) = (velocity_modes(start("turbulence", {"grid.cells": [n] * 3})) for n in (12, 20))
    length = np.sqrt((k**2).sum(axis=0))
    assert abs((k * coarse).sum(axis=0)).max() < 1e-12
    assert abs(coarse[:, (length < 1) | (length > 5)]).max() < 1e-12
    assert (abs(coarse) ** 2).sum() == pytest.approx(15**2 * 1.0001, rel=1e-12)
    np.testing.assert_allclose(fine[(slice(None), *k.astype(int))], coarse, atol=1e-12)


def test_turbulence_has_a_kolmogorov_spectrum():
    modes, k = velocity_modes(start("turbulence", {"grid.cells": [26] * 3, "initial.k_max": 12}))
    length = np.sqrt((k**2).sum(axis=0))
    used = (length >= 1) & (length <= 12) & (k[0] > 0)
    fit = stats.linregress(np.log(length[used]), np.log((abs(modes) ** 2).sum(axis=0)[used]))
    assert abs(fit.slope - (-5 / 3 - 2)) < 4 * fit.stderr < 0.3


# The constant in R = ξ (E t²/ρ)^(1/(d + 2)) for γ = 1.4 (Kamm & Timmes 2007).
@pytest.mark.parametrize(("cells", "constant"), [([128, 128], 0.984074**-0.25), ([40, 40, 40], 0.851072**-0.2)])
def test_the_sedov_shock_is_at_the_self_similar_radius(cells, constant):
    end = 0.14 if len(cells) == 2 else 0.08
    density = simulate("sedov", {"grid.cells": cells, "tracers": {}, "time.end": end}).field("density")
    n = cells[0]
    radius = np.sqrt(sum(np.ix_(*[((np.arange(n) + 0.5) / n - 0.5) ** 2] * len(cells)))).ravel()
    shells = (radius * 2 * n).astype(int)
    profile = np.bincount(shells, density.ravel()) / np.maximum(np.bincount(shells), 1)
    # The shock is where the density falls halfway from its peak to the cold gas's.
    front = (np.flatnonzero(profile > 0.5 * (profile.max() + 1))[-1] + 1) / (2 * n)
    assert abs(front - constant * end ** (2 / (len(cells) + 2))) < 1.5 / n


def test_kelvin_helmholtz_grows_from_its_seed():
    simulation = simulate("kelvin-helmholtz", {"grid.cells": [64, 64], "tracers": {}, "time.end": 1.5})
    assert abs(simulation.field("velocity_y")).max() > 10 * 0.01


@pytest.mark.parametrize("cells", [[32, 32], [32, 32, 4]])
def test_derived_fields_have_their_textbook_values(cells):
    k = 2 * np.pi

    def swirl(x, y, z):
        flow = {"velocity_x": np.sin(k * x), "velocity_y": np.cos(k * x), "velocity_z": 2 * np.sin(k * y)}
        return {"density": 2.0, "pressure": 3.0, **flow}

    simulation = start({"grid": {"cells": cells}}, initial=swirl)
    x = ((np.arange(32) + 0.5) / 32)[:, None, None]
    y, slope = x.swapaxes(0, 1), 32 * np.sin(k / 32)
    curl_x, curl_z = 2 * slope * np.cos(k * y), -slope * np.sin(k * x)
    expected = {
        "temperature": 1.5,
        "divergence": slope * np.cos(k * x),
        "vorticity": np.hypot(curl_x, curl_z),
    }
    for name, value in (expected | {"vorticity_x": curl_x, "vorticity_y": 0.0, "vorticity_z": curl_z}).items():
        assert abs(simulation.field(name) - value).max() < 1e-12, name


def shear_flow(x, y, z):
    return {"density": 1.0, "pressure": 1.0, "velocity_y": np.sin(2 * np.pi * x)}


def test_sgs_energy_starts_in_equilibrium_and_stays_there_in_steady_shear():
    simulation = start({"grid": {"cells": [32, 32]}, "gas": {"sgs": True}}, initial=shear_flow)
    rate = 32 * np.sin(2 * np.pi / 32) * np.cos(2 * np.pi * (np.arange(32) + 0.5) / 32)
    expected = 0.5 * (0.17**2 / 32 * rate[:, None, None]) ** 2 * np.ones((32, 32, 1))
    for _ in range(20):
        np.testing.assert_allclose(simulation.field("sgs_energy"), expected, rtol=1e-10)
        simulation.step()


def test_sgs_energy_rides_with_the_gas_and_decays_at_the_model_rate():
    initial = {"problem": "uniform", "velocity": [0, 0, -1]}
    case = {
        "grid": {"cells": [2, 2, 128], "size": [2 / 128, 2 / 128, 1]},
        "gas": {"sgs": True},
        "initial": initial,
    }
    simulation = start(case, {"time.end": 0.25})
    gas, z = simulation._system.gas, (np.arange(128) + 0.5) / 128
    gas.conserved[5] = 0.5 * (0.05 + 0.02 * np.sin(2 * np.pi * z)) ** 2
    gas._send_ghosts()
    while not simulation.finished:
        simulation.step()
    carried = 0.05 + 0.02 * np.sin(2 * np.pi * (z + 0.25))
    expected = carried / (1 + carried * 0.25 * 128 / 2)
    np.testing.assert_allclose(np.sqrt(2 * simulation.field("sgs_energy")[0, 0]), expected, rtol=5e-3)
