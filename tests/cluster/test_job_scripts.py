"""The job scripts under a real SLURM, which `.ci/with-slurm` provides. Without one these tests fail."""

import csv
import re
import shutil
import subprocess
import sys

import pytest
import small_runs as small
from small_runs import CASE, summary, unbroken, wait_for
from support import DATA, ROOT, TIMEOUT, assert_same_results, environment

import itompi

pytestmark = pytest.mark.slurm
SMALL_JOB = ("--nodes=1", "--ntasks-per-node=2", "--cpus-per-task=1")


def call(*command, cwd=None, check=True, **variables):
    result = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment(**{"ITOMPI_VENV": sys.prefix, **variables}),
        stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=TIMEOUT,
    )  # fmt: skip
    assert not check or result.returncode == 0, result.stderr
    return result


class Job:
    def __init__(self, directory, script, *arguments, options=(), **variables):
        command = ["sbatch", "--parsable", *SMALL_JOB, *options, ROOT / "jobscripts" / script, *arguments]
        self.id, self._directory = call(*command, cwd=directory, **variables).stdout.strip(), directory

    def values(self, key):
        """One for each task of an array."""
        return re.findall(rf"\b{key}=(\S+)", call("scontrol", "show", "job", self.id).stdout)

    def log(self):
        return "".join(path.read_text() for path in self._directory.glob(f"slurm-{self.id}*.out"))

    def has_ended(self):
        # SLURM has many passing states, such as SIGNALING, so the final ones are listed.
        return set(self.values("JobState")) <= {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"}

    def wait_for(self, condition):
        try:
            wait_for(lambda: condition() or self.has_ended(), "the job", pause=0.3)
        finally:
            assert condition(), call("scontrol", "show", "job", self.id).stdout + self.log()

    def assert_exits_with(self, *statuses):
        self.wait_for(self.has_ended)
        assert self.values("ExitCode") == [f"{status}:0" for status in statuses], self.log()


@pytest.fixture(autouse=True)
def compiled_kernels():
    unbroken()


def test_a_job_near_its_time_limit_checkpoints_requeues_itself_and_finishes(tmp_path):
    endless = CASE.read_text().replace("end = 0.09", "end = 1e9").replace("interval = 0.03", "interval = 1e8")
    # Nothing may pile up, however many steps fit in before the signal.
    endless = endless.replace("outflow", "periodic").replace("repeat_interval = 0.025", "")
    (tmp_path / "long.toml").write_text(endless)
    job = Job(tmp_path, "multi-node-requeue.sh", "long.toml")
    job.wait_for(lambda: small.steps_recorded(tmp_path / "long") > 0)
    # The requeued job is to end wherever this one gets to, and a little further.
    call("scontrol", "hold", job.id)
    # The limit is now so near that SLURM sends the script's --signal at its next look.
    call("scontrol", "update", f"JobId={job.id}", "TimeLimit=5")
    job.wait_for(lambda: job.values("JobState") == ["PENDING"])
    stop = summary(tmp_path / "long")
    assert (stop["status"], stop["reason"]) == ("stopped", "SIGUSR1")

    steps = stop["steps"] + 10
    (tmp_path / "long.toml").write_text(endless.replace("[time]", f"[time]\nmax_steps = {steps}"))
    call("scontrol", "update", f"JobId={job.id}", "TimeLimit=60")
    call("scontrol", "release", job.id)
    whole = itompi.Case.load(tmp_path / "long.toml", {"output.directory": tmp_path / "whole"})
    itompi.Simulation(whole).run(quiet=True)
    job.assert_exits_with(0)
    assert job.values("Restarts") == ["1"]
    assert re.search("Starting.*Stopped by SIGUSR1.*Resuming.*Finished", job.log(), re.DOTALL)
    assert_same_results(tmp_path / "long", tmp_path / "whole")


def test_requeues_are_bounded_and_a_failure_is_not_requeued(tmp_path):
    limited = Job(tmp_path, "multi-node-requeue.sh", CASE, "--set", "time.wall_limit=1e-6", MOST_REQUEUES="0")
    mistaken = Job(tmp_path, "multi-node-requeue.sh", CASE, "--set", "gas.clf=1")
    limited.assert_exits_with(75)
    mistaken.assert_exits_with(2)
    assert limited.values("Restarts") == mistaken.values("Restarts") == ["0"]
    assert mistaken.log().count("itompi: error") == 1


def test_a_cancelled_job_checkpoints_and_stays_cancelled(tmp_path):
    job = Job(tmp_path, "multi-node-requeue.sh", CASE, *small.ENDLESS)
    job.wait_for(lambda: small.steps_recorded(tmp_path / "small") > 0)
    call("scancel", job.id)
    job.wait_for(job.has_ended)
    assert job.values("JobState") == ["CANCELLED"]
    assert summary(tmp_path / "small")["reason"] == "SIGTERM"


def test_a_single_node_job_uses_the_cpus_of_each_task_as_threads(tmp_path):
    Job(tmp_path, "single-node.sh", CASE, options=["--cpus-per-task=2"]).assert_exits_with(0)
    assert (summary(tmp_path / "small")["ranks"], summary(tmp_path / "small")["threads"]) == (2, 2)
    assert_same_results(tmp_path / "small", unbroken())


def test_a_trace_can_be_submitted_twice_and_gives_the_bits_of_one_process(tmp_path):
    source, options = DATA / "codes/athenapp_stretched", ("--output", "traced", "--count", 2000)
    for _ in range(2):
        Job(tmp_path, "trace.sh", source, *options).assert_exits_with(0)
    itompi.trace(source, tmp_path / "alone", count=2000, quiet=True)
    assert_same_results(tmp_path / "traced", tmp_path / "alone")


def test_an_array_runs_each_seed(tmp_path):
    job = Job(tmp_path, "seed-array.sh", CASE, "runs", options=["--array=1,7"])
    small.run(tmp_path / "seven", {"seed": 7})
    job.assert_exits_with(0, 0)
    assert_same_results(tmp_path / "runs/seed-1", unbroken())
    assert_same_results(tmp_path / "runs/seed-7", tmp_path / "seven")


def test_a_scaling_study_tabulates_each_number_of_ranks(tmp_path):
    Job(tmp_path, "scaling-study.sh", CASE, "study", STEPS="5").assert_exits_with(0)
    one, two = csv.DictReader((tmp_path / "study/scaling.csv").read_text().splitlines())
    assert [(row["ranks"], row["steps"]) for row in (one, two)] == [("1", "5"), ("2", "5")]
    seconds = [summary(tmp_path / f"study/ranks-{ranks}")["seconds"]["stepping"] for ranks in (1, 2)]
    assert float(two["efficiency"]) == pytest.approx(seconds[0] / seconds[1] / 2, abs=1e-3)


def test_every_step_of_a_scaling_study_has_all_of_the_memory(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/itompi").write_text('#!/bin/sh\nscontrol show step "$SLURM_JOB_ID.$SLURM_STEP_ID"\n')
    (tmp_path / "bin/itompi").chmod(0o755)
    job = Job(tmp_path, "scaling-study.sh", CASE, "study", ITOMPI_VENV=str(tmp_path))
    job.wait_for(job.has_ended)
    [whole] = re.findall(r"RealMemory=(\d+)", call("scontrol", "show", "node").stdout)
    assert job.values("MinMemoryNode") == ["0"]
    assert len(re.findall("StepId", job.log())) == 3
    assert set(re.findall(r"mem=(\d+)", job.log())) <= {whole, "0"}, job.log()


def test_the_launcher_check_is_off_in_an_interactive_shell_and_on_in_its_steps(tmp_path):
    run = f"{sys.executable} -m itompi run {CASE} --set time.max_steps=1"
    (tmp_path / "typed.sh").write_text(f"setsid -w {run} --output alone\nsrun --overlap -n 2 {run} --output both\n")
    shell = call(
        "script",
        "-qec",
        "srun -n 2 --pty sh -c 'test $SLURM_PROCID = 1 || sh typed.sh'",
        "/dev/null",
        cwd=tmp_path,
        check=False,
    )
    assert summary(tmp_path / "alone")["ranks"] == 1
    assert "a job of its own" in shell.stdout and not (tmp_path / "both").exists()


@pytest.mark.parametrize(
    "launch", [["srun", "--mpi=none", "-n", "2"], ["mpirun.openmpi", "-n", "2"]], ids=["srun", "mpirun"]
)
def test_a_launcher_that_does_not_match_mpich_is_refused_with_the_cure(tmp_path, launch):
    assert shutil.which(launch[0])
    result = call(*launch, sys.executable, "-m", "itompi", "run", CASE, cwd=tmp_path, check=False)
    [message] = small.error_lines(result)
    assert result.returncode == 2 and "srun --mpi=pmi2" in message
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("launch", "ranks"), [("", 1), (f"{sys.prefix}/bin/mpiexec -n 2", 2)], ids=["alone", "mpiexec"]
)
def test_a_job_need_not_use_srun(tmp_path, launch, ranks):
    command = f"{launch} {sys.executable} -m itompi run {CASE}"
    job = call("sbatch", "--parsable", *SMALL_JOB, "--wrap", command, cwd=tmp_path).stdout.strip()
    wait_for(lambda: not call("squeue", "--noheader", "--job", job).stdout, "the job", pause=0.3)
    assert summary(tmp_path / "small")["ranks"] == ranks
    assert_same_results(tmp_path / "small", unbroken())
