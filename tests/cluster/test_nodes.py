"""Runs across the nodes of a private cluster, with MPI over TCP. These tests need root and the mpich wheel."""

import json
import re
import shlex
from collections import Counter

import pytest
import small_runs as small
from nodes import Cluster
from small_runs import CASE, summary, unbroken, wait_for
from support import ROOT, assert_same_results

pytestmark = pytest.mark.nodes
RUN = ("-m", "itompi", "run", CASE, "--output", "run")


@pytest.fixture
def cluster(tmp_path):
    unbroken()
    with Cluster(tmp_path / "cluster", 3) as cluster:
        yield cluster


def test_each_node_compiles_each_kernel_once_and_the_bits_are_one_nodes(cluster, tmp_path):
    source = f"""
import json, pathlib, socket, itompi
from mpi4py import MPI
from itompi.simd.jit import Compilation
itompi.Simulation(itompi.Case.load({str(CASE)!r}, {{"output.directory": "run"}})).run(quiet=True)
allgather = MPI.COMM_WORLD.gather([socket.gethostname(), Compilation.compiled])
if allgather:
    pathlib.Path("compiled.json").write_text(json.dumps(allgather))
"""
    nodes = cluster.nodes[:2]
    cluster.run(nodes, 2, "-c", source, ITOMPI_CACHE_DIR=str(cluster.scratch / "kernels"))
    assert_same_results(tmp_path / "run", unbroken())
    by_rank = json.loads((tmp_path / "compiled.json").read_text())
    assert [host for host, _ in by_rank] == ["node1", "node1", "node2", "node2"]
    for node in nodes:
        kept = [path.name for path in (cluster.folder / node / "kernels").glob("*/*")]
        assert len(kept) > 5
        assert Counter(name for host, names in by_rank if host == node for name in names) == Counter(kept)
        # At least the densities of two ghost planes of 6 x 5 cells, in every step.
        assert cluster.bytes_sent(node) > summary(tmp_path / "run")["steps"] * 2 * 30 * 8


def test_a_run_resumes_on_other_numbers_of_nodes_and_over_a_slow_link(cluster, tmp_path):
    cluster.delay("node3", 5)
    assert cluster.round_trip("node1", "node3") > 0.009
    for nodes, per_node in ((cluster.nodes[:2], 2), (cluster.nodes[::-1], 1)):
        cluster.run(nodes, per_node, *RUN, "--resume", "--set", "time.wall_limit=1e-6", status=75)
    assert (summary(tmp_path / "run")["ranks"], summary(tmp_path / "run")["steps"]) == (3, 2)
    cluster.run(cluster.nodes[1:], 1, *RUN, "--resume")
    assert summary(tmp_path / "run")["first_step"] == 2
    assert_same_results(tmp_path / "run", unbroken())


@pytest.mark.parametrize("lost", ["node1", "node2"])
def test_losing_a_node_ends_the_job_and_leaves_a_checkpoint_that_resumes(cluster, tmp_path, lost):
    directory, others = tmp_path / "run", [node for node in cluster.nodes if node != lost]
    job = cluster.start(cluster.nodes, 1, *RUN, *small.ENDLESS, "--set", "output.checkpoint_interval=0.2")
    wait_for(lambda: (directory / "checkpoint.previous.h5").exists() or job.poll() is not None, "two checkpoints")
    assert job.poll() is None, job.communicate()
    assert all("-m itompi" in cluster.programs(node) for node in cluster.nodes)
    cluster.crash(lost)
    job.communicate(timeout=120)
    assert job.returncode not in (0, 75)
    wait_for(lambda: not any("-m itompi" in cluster.programs(node) for node in others), "the other ranks to end")

    steps = small.steps_recorded(directory) + 5
    cluster.run(others, 1, *RUN, *small.ENDLESS, "--resume", "--set", f"time.max_steps={steps}")
    assert 0 < summary(directory)["first_step"] < steps
    small.run_as_far_as(tmp_path / "whole", steps)
    assert_same_results(directory, tmp_path / "whole")


def test_slurm_requeues_a_job_whose_node_falls_silent_and_it_goes_on_elsewhere(cluster, tmp_path):
    directory, script = tmp_path / "run", ROOT / "jobscripts/multi-node-requeue.sh"
    cluster.start_slurm()
    size = ["--nodes=2", "--ntasks-per-node=1", "--cpus-per-task=1", "--time=20", f"--chdir={tmp_path}"]
    case = [CASE, "--output", directory, *small.ENDLESS, "--set", "output.checkpoint_interval=0.2"]
    job = cluster.shell("head", shlex.join(map(str, ["sbatch", "--parsable", *size, script, *case]))).strip()
    wait_for((directory / "checkpoint.previous.h5").exists, "two checkpoints")
    assert cluster.shell("head", "squeue --noheader --format=%N").strip() == "node[1-2]"
    cluster.cut_power("node2")

    log = tmp_path / f"slurm-{job}.out"
    resumed = wait_for(lambda: re.search(r"Resuming at step (\d+) on 2 rank", log.read_text()), "the requeue", 0.3)
    assert cluster.shell("head", "squeue --noheader --format=%N").strip() == "node[1,3]"
    wait_for(lambda: small.steps_recorded(directory) > int(resumed[1]) + 2, "some more steps")
    cluster.shell("head", f"scontrol hold {job}; scancel --signal=USR1 {job}")
    wait_for(lambda: summary(directory)["status"] == "stopped", "the stop")
    wait_for(lambda: not any("itompi run" in cluster.programs(node) for node in ("node1", "node3")), "the ranks to end")

    steps = summary(directory)["steps"] + 2
    for folder in (directory, tmp_path / "whole"):
        small.run_as_far_as(folder, steps, resume=True)
    assert_same_results(directory, tmp_path / "whole")


def test_simulations_can_be_dropped_while_their_ghost_planes_are_under_way(cluster):
    source = """
import gc, itompi
for _ in range(3):
    simulation = itompi.Simulation(itompi.Case.load("turbulence", {"grid.cells": [8, 128, 128], "tracers": {}}))
    simulation.step()
    del simulation
    gc.collect()
print("survived")
"""
    # Large arrays then go back to the system as they are freed, so a late message to one is fatal.
    assert cluster.run(cluster.nodes[:2], 1, "-c", source, MALLOC_MMAP_THRESHOLD_="65536").stdout.count("survived") == 2


def test_check_counts_the_nodes(cluster):
    assert "2 on 2 node(s)" in cluster.run(cluster.nodes[:2], 1, "-m", "itompi", "check").stdout


@pytest.mark.parametrize(
    "arguments", [("-m", "itompi", "check"), RUN, (*RUN, "--resume")], ids=["check", "run", "resume"]
)
def test_a_folder_that_the_nodes_do_not_share_is_named_as_the_cause(cluster, arguments):
    result = cluster.run(cluster.nodes[:2], 1, *arguments, cwd=cluster.scratch, status=2)
    [message] = small.error_lines(result)
    assert "node2 cannot see" in message
