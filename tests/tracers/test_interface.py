"""`itompi.Tracers` as another solver's author meets it."""

import numpy as np
import pytest
from flows import density_after, random_fluxes, tracers_at, uniform_fluxes, unit_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from support import METHODS, by_id

import itompi

CELLS = (5, 4, 3)


def gas_step(cells, seed=0):
    rng = np.random.default_rng(seed)
    density, fluxes = rng.uniform(1, 2, cells), random_fluxes(cells, rng, 0.15)
    velocity = list(rng.uniform(-0.5, 0.5, (len(cells), *cells)))
    return {
        "density": density,
        "mass_flux": fluxes,
        "dt": 1.0,
        "velocity": velocity,
        "diffusivity": 0.05 * density,
    }


@settings(max_examples=120)
@given(
    cells=st.lists(st.sampled_from([1, 2, 5, 9, 17]), min_size=1, max_size=3).map(tuple),
    method=st.sampled_from(METHODS),
    count=st.sampled_from([0, 1, 63, 64, 65, 3000]),
    boundaries=st.sampled_from(["periodic", "reflecting"]),
    threads=st.integers(2, 5),
)
def test_no_tracer_is_lost_or_doubled_and_threads_change_no_bit(cells, method, count, boundaries, threads):
    grid, density = unit_grid(cells, boundaries), gas_step(cells)["density"]
    alone, crowd = (itompi.Tracers(grid, density, method, count=count, threads=n) for n in (1, threads))
    for seed in range(4):
        for tracers in (alone, crowd):
            assert len(tracers.advance(**gas_step(cells, seed)).ids) == 0
    assert np.array_equal(np.sort(alone.ids), np.arange(count))
    assert alone.positions.shape == (count, 3)
    assert np.all((alone.positions >= 0) & (alone.positions < (*cells, 1, 1)[:3]))
    assert np.all(alone.positions[:, len(cells) :] == 0.5)
    assert np.array_equal(crowd.ids, alone.ids)
    assert np.array_equal(crowd.positions, alone.positions)


@pytest.mark.parametrize("method", ["flux", "ito3", "sgs-ito"])
@pytest.mark.parametrize("cells", [(6, 5), CELLS])
def test_arrays_are_taken_as_people_have_them(method, cells):
    def ghosted(array):
        return np.pad(array, 2, constant_values=np.nan)[(slice(2, -2),) * array.ndim]

    def frozen(array):
        return np.broadcast_to(array, array.shape)

    forms = [
        np.float64,
        np.float32,
        np.asfortranarray,
        ghosted,
        frozen,
        lambda a: a.astype(">f8"),
        np.ndarray.tolist,
    ]
    results = []
    for form in forms:
        step = gas_step(cells)
        for key in ("density", "diffusivity"):
            step[key] = form(np.float64(np.float32(step[key])))
        for key in ("mass_flux", "velocity"):
            step[key] = tuple(form(np.float64(np.float32(part))) for part in step[key])
        tracers = itompi.Tracers(unit_grid(cells), density=step["density"], method=method, per_cell=3, seed=1)
        tracers.advance(**step | {"dt": np.float32(1.0)})
        results.append(tracers.positions)
    assert all(np.array_equal(result, results[0]) for result in results)


def spoiled(key, value, axis=None):
    step = gas_step(CELLS)
    (step[key] if axis is None else step[key][axis])[3, 2, 1] = value
    return step


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (spoiled("density", np.nan), r"density is NaN or infinite in cell \(3, 2, 1\)"),
        (spoiled("density", np.inf), r"density is NaN or infinite in cell \(3, 2, 1\)"),
        (spoiled("density", 0.0), r"density is not positive in cell \(3, 2, 1\)"),
        (spoiled("mass_flux", np.nan, 1), "mass_flux along y is NaN"),
        (spoiled("mass_flux", -np.inf, 2), "mass_flux along z is NaN or infinite"),
        (spoiled("mass_flux", -9.0, 0), r"would empty cell \(3, 2, 1\)"),
        (spoiled("velocity", np.nan, 0), "velocity is not finite"),
        (spoiled("diffusivity", -1.0), "diffusivity is negative"),
        (
            gas_step(CELLS) | {"density": np.ones((3, 4, 5))},
            r"shape \(3, 4, 5\), but this slab needs \(5, 4, 3\)",
        ),
        (gas_step(CELLS) | {"density": np.ones(CELLS, complex)}, "real numbers"),
        (gas_step(CELLS) | {"mass_flux": [np.ones(CELLS)] * 3}, r"mass_flux along x .* needs \(6, 4, 3\)"),
        (gas_step(CELLS) | {"mass_flux": gas_step(CELLS)["mass_flux"][:2]}, "each of the grid's 3 axes"),
        (gas_step(CELLS) | {"mass_flux": None}, "need mass_flux="),
        (gas_step(CELLS) | {"dt": -1.0}, "dt must be"),
        (gas_step(CELLS) | {"dt": np.nan}, "dt must be"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(step, message):
    hurt, spared = (itompi.Tracers(unit_grid(CELLS), np.ones(CELLS), per_cell=3) for _ in range(2))
    with pytest.raises(itompi.InputError, match=message):
        hurt.advance(**step)
    for tracers in (hurt, spared):
        tracers.advance(**gas_step(CELLS))
    assert np.array_equal(hurt.positions, spared.positions)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "ito4"}, "did you mean 'ito"),
        ({"per_cel": 3}, "did you mean 'per_cell'"),
        ({"per_cell": 2, "count": 5}, "only one of"),
        ({"method": "flux", "kick": "gaussian"}, "not of flux"),
        ({"density": -np.ones(CELLS)}, "not positive"),
        ({"density": np.ones((4, 4, 3))}, "wrong shape"),
        ({"positions": [[1, 9, 1]]}, "y = 9.0, outside the box"),
        ({"min_density": 5.0}, "no gas to seed"),
        ({"threads": 0}, "threads"),
        ({"paths": [1]}, "case's species only"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(itompi.InputError, match=message):
        itompi.Tracers(unit_grid(CELLS), **{"density": np.ones(CELLS)} | arguments)


@pytest.mark.parametrize("method", METHODS)
def test_saved_tracers_go_on_bit_for_bit(method, tmp_path):
    original = itompi.Tracers(unit_grid(CELLS, "outflow"), np.ones(CELLS), method, per_cell=20, seed=9)
    original.advance(**gas_step(CELLS))
    original.save(tmp_path / "tracers.h5")
    restored = itompi.Tracers.restore(tmp_path / "tracers.h5")
    for tracers in (original, restored):
        tracers.advance(**gas_step(CELLS, 1))
    for attribute in ("ids", "positions", "masses", "time"):
        assert np.array_equal(getattr(restored, attribute), getattr(original, attribute))


@pytest.mark.parametrize("method", ["classical", "flux"])
@pytest.mark.parametrize("length", [1.0, 0.3, 3.086e18])
def test_a_move_to_a_hair_below_zero_stays_inside_the_box(method, length):
    tracers = itompi.Tracers(itompi.Grid((3, 3), length), np.ones((3, 3)), method, positions=[[0.0, 0.0]])
    speed = -1e-17 * length
    for _ in range(2):
        tracers.advance(np.ones((3, 3)), uniform_fluxes((3, 3), [speed] * 2), 1.0, velocity=np.full((2, 3, 3), speed))
        assert np.all((tracers.positions[0, :2] >= 0.0) & (tracers.positions[0, :2] < length))
        assert np.all(tracers.unwrapped_positions[0, :2] < 0.0)


def test_ids_beyond_32_bits_survive_moves_and_a_restart(tmp_path):
    tracers = tracers_at([[0.5]], (3,), "ito3")
    first = tracers._population.next_id = 2**53 - 3
    tracers._population.seed_from(np.ones((3, 1, 1)), [np.array([[1.5], [2.5]])])
    tracers.advance(np.ones(3), uniform_fluxes((3,), [0.5]), 1.0)
    tracers.save(tmp_path / "tracers.h5")
    restored = itompi.Tracers.restore(tmp_path / "tracers.h5")
    assert restored.ids.dtype == np.int64
    assert sorted(restored.ids.tolist()) == [0, first, first + 1]
    with pytest.raises(itompi.InputError, match="ids"):
        restored._population.seed_from(np.ones((3, 1, 1)), [np.array([[1.5], [2.5]])])


def test_tracers_that_all_crowd_into_one_cell_outgrow_nothing():
    cells = (40, 9, 9)
    density = np.ones(cells)
    tracers = itompi.Tracers(unit_grid(cells), density, "monte-carlo", per_cell=30, threads=3)
    for _ in range(80):
        fluxes = uniform_fluxes(cells, [0, 0, 0])
        fluxes[0][1:-1] = 0.9 * density[:-1]
        tracers.advance(density, fluxes, 1.0)
        density = density_after(density, fluxes)
    assert np.all(by_id(tracers)[:, 0] == 39.5)
    assert np.array_equal(np.sort(tracers.ids), np.arange(30 * 40 * 81))


@pytest.mark.parametrize("is_faithful", [True, False])
def test_a_density_that_the_last_fluxes_do_not_lead_to_gets_one_warning(is_faithful, recwarn):
    cells, rng = (4, 6), np.random.default_rng(1)
    density = np.full(cells, 1e-24, np.float32)
    tracers = itompi.Tracers(unit_grid(cells), density, "flux")
    for _ in range(4):
        fluxes = [flux.astype(np.float32) for flux in random_fluxes(cells, rng, 3e-26)]
        tracers.advance(density, fluxes, 1.0)
        density = density_after(density, fluxes)
        density[2, 5] *= 1.0 if is_faithful else 1.25
    messages = [str(warning.message) for warning in recwarn if warning.category is RuntimeWarning]
    assert len(messages) == (not is_faithful)
    assert all("off by 20% in cell (2, 5)" in message and "usual causes" in message for message in messages)
