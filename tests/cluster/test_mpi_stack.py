"""Launchers, libraries and their limits."""

import os
import subprocess
import sys

import h5py
import pytest
import small_runs as small
from small_runs import CASE, NO_MPI, unbroken
from support import assert_same_results, cli, python

from itompi.parallel.launch import default_threads, launched


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, (1, 0)),  # a plain command in a job script
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3"}, (8, 3)),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, (1, 0)),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3", "SLURM_PTY_PORT": "1"}, (8, 3)),  # a step from a shell
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "8", "PMI_RANK": "5"}, (8, 5)),  # mpiexec in a job
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "1"}, (4, 1)),
    ],
)
def test_what_launchers_say(variables, expected):
    assert launched(variables)[:2] == expected


@pytest.mark.parametrize(("has_terminal", "size"), [(True, 1), (False, 8)])
def test_a_shell_is_told_from_a_step_that_started_in_it_by_its_terminal(has_terminal, size):
    ours, theirs = os.openpty()
    source = f"import os, sys; {'os.login_tty(os.dup(2)); ' * has_terminal}print(flush=True); input()"
    command = [sys.executable, "-c", source]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True) as task:
        os.read(ours, 1)
        variables = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
        found = launched({**variables, "SLURM_TASK_PID": str(task.pid)})
        task.kill()
    os.close(ours)
    os.close(theirs)
    assert found[0] == size


def test_threads_default_to_the_cpus_of_a_task(monkeypatch):
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert default_threads() == 1
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    assert default_threads() == 6


@pytest.mark.launches
@pytest.mark.parametrize(
    ("variables", "cause"),
    [({"PMI_SIZE": "2"}, "a job of its own"), ({"PMI_SIZE": "2", **NO_MPI}, "finds no MPI library")],
)
def test_ranks_that_cannot_find_each_other_are_refused(tmp_path, variables, cause):
    [message] = small.error_lines(cli("run", CASE, "--output", tmp_path / "run", status=2, **variables))
    assert cause in message and "mpich" in message
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_one_process_runs_with_no_mpi_library(tmp_path):
    assert "no library found" in cli("check", cwd=tmp_path, **NO_MPI).stdout
    cli("run", CASE, "--output", tmp_path, **NO_MPI)
    assert_same_results(tmp_path, unbroken())


@pytest.mark.launches
@pytest.mark.slow
def test_check_describes_the_stack_and_leaves_nothing_behind(tmp_path):
    lines = cli("check", "--threads", 2, ranks=2, cwd=tmp_path).stdout.splitlines()
    findings = {line[:10].strip(): line[10:] for line in lines}
    assert len(findings) == len(lines)
    assert findings["Ranks"].startswith("2 on 1 node")
    assert ("mpio driver" in findings["HDF5"]) == h5py.get_config().mpi
    assert {"MPI", "Vectors", "Cache", "Kernels", "Test run"} <= set(findings)
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.launches
def test_check_fails_when_ranks_write_wrong_bytes(tmp_path):
    source = """
import itompi.cli
from itompi.io import joint_file
if rank == 1:
    joint_file._ByOffsets.put = joint_file._ByDriver.put = lambda *arguments: None
itompi.cli.main()
"""
    [message] = small.error_lines(small.script(source, "check", ranks=2, cwd=tmp_path, status=1))
    assert "differ from a single process's" in message


@pytest.mark.launches
@pytest.mark.slow
def test_long_messages_and_writes_go_in_pieces(tmp_path):
    """The limit is lowered to a size that divides nothing, and a colon tempts MPI-IO to misread the path."""
    source = """
import numpy
from itompi.parallel import ranks
ranks.LARGEST_MESSAGE = 333
assert [piece.size for piece in ranks.pieces(numpy.zeros(100))] == [333, 333, 134]
run(sys.argv[1])
"""
    small.script(source, tmp_path / "at 12:00", ranks=3)
    assert_same_results(tmp_path / "at 12:00", unbroken())


@pytest.mark.slow
@pytest.mark.launches
def test_ranks_with_nothing_to_write_do_not_hang_the_others(tmp_path):
    source = """
ball = {"shape": "sphere", "center": [0.1, 0.3, 0.2], "radius": 0.08}
sparse = {"time.max_steps": 2, "tracers.gas.region": ball, "tracers.dye.start_time": 5.0}
run(sys.argv[1], sparse)
"""
    small.script(source, tmp_path / "three", ranks=3)
    small.script(source, tmp_path / "one")
    assert_same_results(tmp_path / "three", tmp_path / "one")


@pytest.mark.parametrize(
    ("platform", "chosen", "expected"),
    [("darwin", None, "tcp"), ("darwin", "sockets", "sockets"), ("linux", None, None)],
)
def test_on_macos_mpich_gets_a_provider_that_ends_cleanly(platform, chosen, expected, monkeypatch):
    monkeypatch.delenv("FI_PROVIDER", raising=False)
    source = (
        f"import os, sys, mpi4py; from itompi.parallel import launch; sys.platform = {platform!r}\n"
        "launch.mpi(); print(os.environ.get('FI_PROVIDER'))"
    )
    variables = NO_MPI | ({"FI_PROVIDER": chosen} if chosen else {})
    assert python("-c", source, **variables).stdout.strip() == str(expected)
