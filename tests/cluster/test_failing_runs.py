"""Runs that cannot start or cannot go on."""

import re
import socket
import tracemalloc
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import small_runs as small
from small_runs import CASE, run, stopped_run, summary, unbroken
from support import assert_same_results, cli

import itompi
from itompi.parallel.ranks import Ranks
from itompi.run import memory


def cell_named(message):
    return [int(index) for index in re.search(r"cell \W(\d+), (\d+), (\d+)", message).groups()]


def spoil(value):
    def set_energy(simulation):
        # With dual energy the pressure is stored too.
        simulation._system.gas.conserved[4:, 7, 3, 2] = value

    return set_energy


@pytest.mark.parametrize(
    ("value", "cause"), [(np.inf, "step 6: the gas became NaN"), (1e18, "the time step collapsed")]
)
def test_a_bad_cell_is_named_with_the_step_and_the_checkpoint_stays_good(tmp_path, value, cause):
    stopped_run(tmp_path, 3)
    with pytest.raises(itompi.RunError, match=cause) as caught:
        run(tmp_path, resume=True, callbacks=small.at_step(5, spoil(value)))
    assert re.match(r"step [67]: ", str(caught.value))
    # A step reaches two cells each way.
    assert np.abs(np.subtract(cell_named(str(caught.value)), [7, 3, 2])).max() <= 2
    assert (summary(tmp_path)["status"], summary(tmp_path)["reason"]) == ("failed", str(caught.value))
    run(tmp_path, resume=True)
    assert_same_results(tmp_path, unbroken())


@pytest.mark.launches
@pytest.mark.slow
def test_ranks_report_a_collapse_once_and_name_the_same_cell_as_one_process(tmp_path):
    with pytest.raises(itompi.RunError, match="step 1: the time step collapsed") as caught:
        run(tmp_path / "one", {"time.min_dt": 1.0})
    result = cli("run", CASE, "--output", tmp_path / "two", "--set", "time.min_dt=1", ranks=2, status=1)
    assert small.error_lines(result) == [f"itompi: error: {caught.value}"]


@pytest.mark.slow
@pytest.mark.launches
@pytest.mark.parametrize(
    ("error", "ending", "expected"),
    [
        ("KeyError('a bug')", "itompi.cli.main()", "KeyError: 'a bug'"),
        ("MemoryError()", "itompi.cli.main()", "itompi: error: out of memory"),
        ("KeyError('a bug')", "run(sys.argv[-1])", "KeyError: 'a bug'"),
    ],
    ids=["a bug", "an expected error", "a user's script"],
)
def test_an_exception_on_one_rank_ends_all(tmp_path, error, ending, expected):
    source = f"""
import itompi.cli
from itompi.run.system import System
step = System.step
def failing_step(system):
    if rank == 1 and system.steps == 3:
        raise {error}
    step(system)
System.step = failing_step
{ending}
"""
    result = small.script(source, "run", CASE, "--output", tmp_path, ranks=2, status=None)
    assert result.returncode not in (0, 2, 75)
    assert result.stderr.count(expected) == 1


@pytest.mark.launches
def test_a_case_too_large_for_memory_is_refused_before_anything_is_made(tmp_path):
    huge = "grid.cells=[16384,16384,16384]"
    result = cli("run", CASE, "--output", tmp_path / "run", "--set", huge, ranks=2, status=2)
    [message] = small.error_lines(result)
    assert re.search(r"needs about [\d,.]+ GB of memory", message)
    assert not (tmp_path / "run").exists()


def nodes_of(ranks, per_node):
    """Stands in for a job, as its first rank sees it."""
    hosts = [socket.gethostname() + "x" * (rank // per_node) for rank in range(ranks)]
    return SimpleNamespace(
        size=ranks,
        sharing_errors=nullcontext,
        allgather=lambda mine: [(host, 0) for host in hosts] if isinstance(mine, tuple) else [mine],
    )


@pytest.mark.parametrize(("cells", "per_node"), [(512, 1), (512, 4), (1024, 8)])
def test_the_advised_number_of_ranks_is_the_least_that_will_do(monkeypatch, cells, per_node):
    monkeypatch.setattr(memory, "bytes_available", lambda already_ours: 8e9)
    case = itompi.Case.load("turbulence", {"grid.cells": [cells] * 3})
    with pytest.raises(itompi.InputError) as caught:
        memory.refuse_if_too_large(case, nodes_of(per_node, per_node))
    ranks, advised = map(int, re.search(r"at least (\d+) ranks, at (\d+) per", str(caught.value)).groups())
    assert ranks <= cells // 2
    memory.refuse_if_too_large(case, nodes_of(ranks, advised))
    with pytest.raises(itompi.InputError):
        memory.refuse_if_too_large(case, nodes_of(ranks - 1, advised))


@pytest.mark.parametrize(
    "variables", [{"SLURM_MEM_PER_NODE": "400"}, {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "4"}]
)
def test_a_jobs_memory_limit_counts(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    memory.refuse_if_too_large(itompi.Case.load(CASE), Ranks())
    with pytest.raises(itompi.InputError, match=r"0\.4 GB free"):
        memory.refuse_if_too_large(itompi.Case.load("turbulence", {"grid.cells": [96] * 3}), Ranks())


def test_a_step_without_a_limit_by_node_ignores_the_jobs_limit_by_cpu(monkeypatch):
    for name, value in {"SLURM_MEM_PER_NODE": "0", "SLURM_MEM_PER_CPU": "1", "SLURM_CPUS_ON_NODE": "1"}.items():
        monkeypatch.setenv(name, value)
    assert memory.bytes_available(0) > 2**20


HALF = {"region": {"shape": "sheet", "axis": "x", "position": 0.5, "thickness": 0.5}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"gas.eos": "isothermal", "driving.mach": 1},
        {"scalars.a": HALF, "scalars.b": HALF, "gas.sgs": True},
        {"gas.magnetic": True, "initial.magnetic": [1, 0, 0]},
        {"gravity": {"self": True, "G": 1}},
    ],
    ids=["plain", "driven", "scalars", "magnetic", "gravity"],
)
def test_the_estimate_of_memory_follows_what_is_allocated(tmp_path, settings):
    found = []
    for planes in (8, 24, 72):  # the first compiles
        tables = {"grid": {"cells": [planes, 48, 48]}, "initial": {"mach": 1}, "time": {"max_steps": 1}}
        case = itompi.Case.load(tables, settings | {"output.directory": tmp_path / str(planes)})
        tracemalloc.start() if planes > 8 else None
        itompi.Simulation(case).run(quiet=True)
        found.append((memory.bytes_needed(case), tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    estimated, measured = np.subtract(found[2], found[1])
    assert 0.95 < estimated / measured < 1.3
