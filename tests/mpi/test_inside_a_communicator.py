"""Each rank passes its own slab, and the result is compared with one process's."""

import numpy as np
import pytest
from support import METHODS

import itompi
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.timeout(200)]

CELLS = (9, 10, 3)


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def alone():
    from mpi4py import MPI

    return MPI.COMM_SELF


def thin_slab(comm):
    """Every rank but the last has one plane."""
    return slice(comm.rank, CELLS[0] if comm.rank == comm.size - 1 else comm.rank + 1)


def gas_step(method, planes=slice(0, CELLS[0]), wind=0.3):
    rng = np.random.default_rng(0)
    density, velocity = rng.uniform(1, 2, CELLS), rng.uniform(-0.3, 0.3, (3, *CELLS))
    fluxes = [np.concatenate([0.4 * u, 0.4 * u.take([0], axis)], axis) for axis, u in enumerate(velocity)]
    fluxes[0] += wind
    velocity[0] += wind
    mine = [fluxes[0][planes.start : planes.stop + 1], fluxes[1][planes], fluxes[2][planes]]
    extras = {} if method == "constant" else {"velocity": velocity[:, planes], "diffusivity": 0.1 * density[planes]}
    return {"density": density[planes], "mass_flux": mine, "dt": 1.0, **extras}


def joined(comm, array):
    return np.concatenate(comm.allgather(array))


def make_pair(comm, method, boundaries="periodic", **options):
    grid, density = itompi.Grid(CELLS, CELLS, boundaries), gas_step(method)["density"]
    return (itompi.Tracers(grid, part, method, **options) for part in (density, density[thin_slab(comm)]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("wind", "boundaries"), [(-3.7, "periodic"), (2.2, "outflow")])
def test_tracers_that_pass_whole_slabs_in_a_step_match_one_process(comm, method, wind, boundaries):
    whole, part = make_pair(comm, method, boundaries, per_cell=7.3)
    for _ in range(2):
        expected = whole.advance(**gas_step(method, wind=wind))
        exits = part.advance(**gas_step(method, thin_slab(comm), wind))
        assert np.array_equal(np.sort(joined(comm, exits.times)), np.sort(expected.times))
    assert np.array_equal(joined(comm, part.ids), whole.ids)
    assert np.array_equal(joined(comm, part.positions), whole.positions)
    x = part.positions[:, 0]
    assert np.all((x >= thin_slab(comm).start) & (x < thin_slab(comm).stop))


@pytest.mark.parametrize("method", ["flux", "classical"])
def test_one_tracer_goes_round_ranks_that_otherwise_hold_and_receive_nothing(comm, method):
    _, part = make_pair(comm, method, positions=[[0.5, 0.5, 0.5]])
    owners = set()
    for _ in range(20):
        part.advance(**gas_step(method, thin_slab(comm), wind=0.9))
        counts = comm.allgather(len(part))
        assert sum(counts) == 1
        owners.add(counts.index(1))
    assert len(owners) > 1


def test_ranks_draw_different_positions_in_like_slabs(comm):
    grid = itompi.Grid((2 * comm.size, 4, 4), (2 * comm.size, 4, 4))
    offsets = joined(comm, itompi.Tracers(grid, np.ones((2, 4, 4)), per_cell=2.5).positions % 1.0)
    assert len(np.unique(offsets.round(12), axis=0)) == len(offsets) == 80 * comm.size


def test_bad_input_on_one_rank_raises_on_all_and_moves_nothing(comm):
    _, part = make_pair(comm, "ito3")
    before = part.positions
    for key, value, message in (
        ("density", np.nan, r"NaN or infinite in cell \(1, 0, 0\)"),
        ("dt", -1.0, "dt must"),
    ):
        step = gas_step("ito3", thin_slab(comm))
        step[key] = step[key] * value if comm.rank == 1 else step[key]
        with pytest.raises(itompi.InputError, match=message):
            part.advance(**step)
    assert np.array_equal(part.positions, before)


def test_tracers_saved_by_ranks_go_on_in_one_process_and_on_other_slabs(comm, mpi_tmp_path):
    whole, part = make_pair(comm, "ito3")
    part.save(mpi_tmp_path / "tracers.h5")
    planes = thin_slab(comm)
    single = itompi.Tracers.restore(mpi_tmp_path / "tracers.h5")
    part = itompi.Tracers.restore(mpi_tmp_path / "tracers.h5", planes=planes.stop - planes.start)
    part.advance(**gas_step("ito3", planes))
    for tracers in (whole, single):
        tracers.advance(**gas_step("ito3"))
        assert np.array_equal(joined(comm, part.positions), tracers.positions)


def rough_gas(x, y, z):
    noise = [np.sin(1e4 * (n * x + (n + 1.7) * y) ** 2) for n in range(1, 4)]
    return {
        "density": 100 ** noise[0],
        "pressure": 100 ** noise[0],
        "velocity_x": 20 * noise[1],
        "velocity_y": 20 * noise[2],
    }


@pytest.mark.parametrize("boundaries", ["periodic", "reflecting"])
def test_the_fallback_and_moving_slabs_change_no_bit(comm, alone, boundaries):
    # Flattening would spare this gas the fallback.
    gas = {"cfl": 1.0, "gamma": 1.0001, "reconstruction": "moncen", "riemann": "hllc"}
    tables = {"grid": {"cells": [15, 60], "boundaries": boundaries}, "gas": gas}
    case = itompi.Case.load(tables | {"tracers": {"a": {"per_cell": 4}, "b": {"method": "sgs-ito", "per_cell": 1}}})
    whole, part = (itompi.Simulation(case, ranks, rough_gas) for ranks in (alone, comm))
    system, thinnest = part._system, 2 * np.arange(comm.size)
    for step in range(12):
        edges = [*thinnest, 15] if step % 2 else [0, *(15 - thinnest[::-1])]
        system.move_to(Slabs(system.grid, Ranks(comm), edges))
        whole.step()
        part.step()
    assert system.gas.first_order_steps > 0
    assert part.field("density").shape[0] == len(part.planes) < 15
    for name in ("pressure", "sgs_energy"):
        assert np.array_equal(joined(comm, part.field(name)), whole.field(name))
    for name in "ab":
        assert np.array_equal(joined(comm, part.tracers[name].positions), whole.tracers[name].positions)


def test_slabs_move_towards_the_tracers(comm):
    region = {"shape": "box", "low": [0.0], "high": [0.25]}
    tables = {
        "grid": {"cells": [80]},
        "initial": {"problem": "uniform"},
        "tracers": {"a": {"region": region}},
    }
    simulation = itompi.Simulation(itompi.Case.load(tables), comm)
    simulation.step()
    simulation._system.stopwatch.seconds["push"] = 1e6  # so that the machine's noise decides nothing
    simulation.step()
    assert comm.allgather(len(simulation.tracers["a"])) == [320 // comm.size] * comm.size
