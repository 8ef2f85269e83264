import math

import numpy as np
import pytest
from synthetic_files import centres, sample, tracers, write_snapshot

from itompi import InputError, analysis, load
from itompi.analysis.significance import Width

GAS = np.exp(0.7 * np.random.default_rng(1).normal(size=(32, 24, 40)))


def test_columns_of_a_separable_field():
    x, y, z = np.array([1.0, 3]), np.array([1.0, 2, 3]), np.array([5.0, 1, 1, 1])
    gas = 1e-24 * x[:, None, None] * y[:, None] * z
    assert analysis.column_density(gas) == pytest.approx(np.outer(x / 2, y / 2))
    assert analysis.column_density(gas, "y") == pytest.approx(np.outer(x / 2, z / 2))
    assert analysis.column_ratio(np.ones(gas.shape), gas, 0) == pytest.approx(np.outer(2 / y, 2 / z))


def test_the_fit_recovers_a_power_law():
    same = analysis.joint_histogram(7 * GAS, 1e-24 * GAS)
    assert (same.slope, same.r_squared, same.r_squared_one_to_one) == pytest.approx((1, 1, 1))
    assert same.mass_fraction.sum() == pytest.approx(1)
    steep = analysis.joint_histogram(GAS**1.5, GAS)
    assert (steep.slope, steep.r_squared) == pytest.approx((1.5, 1))


def test_the_fit_is_weighted_by_gas_and_skips_empty_cells():
    gas, tracer = np.array([0.25, 0.5, 2, 1.25]), np.array([0.5, 1, 2.5, 0])
    weights, x, y = gas[:3], np.log10(gas[:3]), np.log10(tracer[:3])
    slope, intercept = np.polyfit(x, y, 1, w=np.sqrt(weights))
    total = weights @ (y - weights @ y / weights.sum()) ** 2
    fit = analysis.joint_histogram(tracer, gas)
    assert (fit.slope, fit.intercept) == pytest.approx((slope, intercept))
    assert fit.r_squared == pytest.approx(1 - weights @ (y - slope * x - intercept) ** 2 / total)
    assert fit.r_squared_one_to_one == pytest.approx(1 - weights @ (y - x) ** 2 / total)


def test_gas_uniform_to_round_off_has_no_slope_and_no_spectral_error():
    uniform = 1 + 1e-15 * GAS
    assert math.isnan(analysis.joint_histogram(GAS, uniform).slope)
    spectra = analysis.power_spectrum(GAS), analysis.power_spectrum(uniform)
    assert np.isnan(analysis.spectral_error(*spectra)).all()


@pytest.mark.parametrize("confidence", [0.9, 0.999])
def test_the_poisson_envelope_is_the_tightest_that_bounds_each_tail(confidence):
    below = np.cumsum([math.exp(-24) * 24**n / math.factorial(n) for n in range(80)])
    lower, upper = (round(16 * float(bound)) for bound in analysis.poisson_envelope(1.5, 16, confidence))
    tail = (1 - confidence) / 2
    assert below[lower - 1] < tail <= below[lower]
    assert 1 - below[upper] <= tail < 1 - below[upper - 1]


def test_log_ratio_of_two_levels():
    ratio = analysis.log_ratio_pdf([0, 0, 1, 1, 4, 4], np.full(6, 1e-24))
    assert (ratio.mean, ratio.sigma, ratio.empty_fraction) == pytest.approx((math.log10(1.2), math.log10(2), 1 / 3))
    assert ratio.pdf @ np.diff(ratio.edges) == pytest.approx(1)


def test_chi_squared_by_hand():
    result = analysis.chi_squared_per_cell([8, 8], [1, 3])
    assert (result.value, result.bias) == pytest.approx((8 / 3, math.sqrt(5 / 3 / 8)))


def test_poisson_counts_scatter_about_one_by_the_standard_error():
    rng, gas, trials = np.random.default_rng(2), GAS[:2], 400
    results = [analysis.chi_squared_per_cell(rng.poisson(gas / gas.mean()), gas) for _ in range(trials)]
    scores = np.array([(result.value - 1) / result.standard_error for result in results])
    # Fixing the total takes one degree of freedom.
    assert abs(scores.mean()) < 4 / math.sqrt(trials) + 1 / gas.size / results[0].standard_error
    assert abs(scores.std() - 1) < 4 / math.sqrt(2 * trials)


def test_a_planted_bias_is_measured():
    rng, bias, per_cell = np.random.default_rng(3), 0.12, 64
    expected = per_cell * GAS / GAS.mean() * (1 + bias * rng.choice([-1, 1], GAS.shape))
    result = analysis.chi_squared_per_cell(rng.poisson(expected), GAS)
    error = math.sqrt((2 + 4 * per_cell * bias**2) / GAS.size)
    assert abs(per_cell * (result.bias**2 - bias**2)) < 4 * error


def test_unequal_masses_do_not_pass_for_bias(tmp_path):
    rng = np.random.default_rng(4)
    positions = sample(GAS, 20, rng)
    species = tracers(positions, 1e33 * rng.choice([1, 3], len(positions)))
    result = analysis.chi_squared_per_cell(load(write_snapshot(tmp_path / "s.h5", GAS, {"a": species})), "a")
    assert abs(result.value - 1) < 4 * result.standard_error


@pytest.mark.parametrize("cells", [(32,), (33,), (32, 16), (32, 15, 8)])
def test_one_wave_puts_its_variance_in_one_shell(cells):
    for axis, count in enumerate(cells):
        phase = 2 * np.pi * 3 * centres(cells)[:, axis].reshape(cells)
        spectrum = analysis.power_spectrum(1e-24 * (1 + 0.2 * np.cos(phase)))
        variance = spectrum.power * spectrum.modes
        assert variance.max() == pytest.approx(0.02)
        assert variance.sum() == pytest.approx(0.02)
        assert spectrum.wavenumber[variance.argmax()] == pytest.approx(3 * cells[0] / count, rel=16 ** (1 / 24) - 1)


def test_the_nyquist_mode_counts_once():
    spectrum = analysis.power_spectrum([1.5, 0.5] * 4)
    assert (spectrum.wavenumber[-1], spectrum.power[-1], spectrum.modes[-1]) == pytest.approx((4, 0.25, 1))


def test_random_tracers_have_the_power_of_shot_noise():
    counts = np.random.default_rng(5).poisson(10, GAS.shape)
    spectrum = analysis.power_spectrum(counts)
    enough = spectrum.modes > 100
    assert enough.sum() > 5
    assert np.all((abs(spectrum.power * counts.sum() - 1) < 4 * np.sqrt(2 / spectrum.modes))[enough])


def test_an_open_axis_does_not_see_its_ends_as_a_jump():
    ramp = np.linspace(1, 2, 64)
    wrapped, windowed = (analysis.power_spectrum(ramp, periodic=[flag]) for flag in (True, False))
    assert windowed.power[-3] < 1e-4 * wrapped.power[-3]


def test_half_the_contrast_is_a_quarter_of_the_power():
    spectra = analysis.power_spectrum(GAS + GAS.mean()), analysis.power_spectrum(GAS)
    assert analysis.spectral_error(*spectra) == pytest.approx(-0.75)


@pytest.mark.parametrize(("centre", "periodic"), [(0.01, True), (1.0, True), (1.0, False)])
def test_the_width_of_a_sheet_also_across_the_boundary(tmp_path, centre, periodic):
    y = centre + 0.1 * np.random.default_rng(6).normal(size=1000)
    species = tracers(np.column_stack([0 * y, y % 2]), ids=np.arange(1000))
    snapshot = load(write_snapshot(tmp_path / "s.h5", np.ones((2, 2)), {"a": species}, [1, 2], periodic))
    width = analysis.width(snapshot, "a", "y", ids=range(600))
    assert (width.mean, width.sigma, width.count) == pytest.approx((y[:600].mean() % 2, y[:600].std(ddof=1), 600))


def test_the_z_test_gives_the_first_row_of_the_papers_table():
    result = analysis.z_test(Width(0, 0.0792 + 1.05e-4, 524288), Width(0, 0.0792, 524288))
    assert (round(result.z, 2), round(result.p_value, 2)) == (0.96, 0.34)


def test_homogeneity_by_hand():
    result = analysis.homogeneity_test([10, 0, 20, 30], [30, 0, 20, 10])
    assert (result.chi_squared, result.degrees_of_freedom, result.reduced) == pytest.approx((20, 2, 10))
    assert result.p_value == pytest.approx(math.exp(-10))
    assert analysis.homogeneity_test([10, 30], [30, 10]).chi_squared == pytest.approx(20)


def test_the_green_function_has_the_moments_of_the_upwind_scheme():
    h, dt, steps = 0.01, 0.002, 300
    x, density = h * np.arange(-200, 400), 1.0 * (np.arange(600) == 200)
    for _ in range(steps):
        density += dt / h * (np.roll(density, 1) - density)
    green = analysis.green_function(x, steps * dt, analysis.upwind_diffusivity(1, h, dt), velocity=1)
    for power in range(3):
        assert h * green @ x**power == pytest.approx(density @ x**power)


@pytest.mark.parametrize("diffusivity", [1e-3, 0.3])
def test_periodic_solutions_match_their_fourier_series(diffusivity):
    x, k = np.linspace(0, 2, 41), np.pi * np.arange(1, 300)[:, None]
    modes = np.exp(-diffusivity * k**2 * 0.5) * np.cos(k * (x - 0.5 - 7.1 * 0.5))
    motion = {"velocity": 7.1, "period": 2}
    green = analysis.green_function(x, 0.5, diffusivity, origin=0.5, **motion)
    top_hat = analysis.diffused_top_hat(x, 0.5, diffusivity, left=0.2, right=0.8, **motion)
    assert green == pytest.approx(0.5 + modes.sum(axis=0), abs=1e-11)
    assert top_hat == pytest.approx(0.3 + (modes * 2 * np.sin(0.3 * k) / k).sum(axis=0), abs=1e-11)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.log_ratio_pdf([0, 0], [1, 1]), "tracer density is zero everywhere"),
        (lambda: analysis.joint_histogram([1, 1, 1], [1, 1]), "shape"),
        (lambda: analysis.chi_squared_per_cell([1, 1], [1, np.nan]), "gas density.*finite"),
        (lambda: analysis.column_density(GAS, "w"), "axis"),
        (lambda: analysis.poisson_envelope(1, 16, 90), "between 0 and 1"),
        (lambda: analysis.homogeneity_test([0, 0], [1, 2]), "both sets"),
        (lambda: analysis.green_function(0, 0, 1), "positive"),
        (lambda: analysis.spectral_error(*map(analysis.power_spectrum, (GAS, GAS[0]))), "different shells"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
