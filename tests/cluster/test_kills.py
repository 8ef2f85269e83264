import random
import shutil

import pytest
import small_runs as small
from small_runs import run, stopped_run, summary, unbroken
from support import assert_same_results, datasets

import itompi


def assert_resumes_exactly(directory):
    """Give whether the kill came in the middle of a write."""
    was_writing = any(directory.rglob(".*.part"))
    for path in directory.glob("snapshot_*.h5"):
        whole = datasets(unbroken() / path.name)
        assert all(array.tobytes() == whole[name].tobytes() for name, array in datasets(path).items())
    assert run(directory, resume=True)["status"] == "finished"
    assert_same_results(directory, unbroken())
    assert not any(directory.rglob(".*.part"))
    assert views(directory) == views(unbroken())
    return was_writing


def views(directory):
    return {path.name: path.suffix == ".vtkhdf" or path.read_text() for path in directory.glob("paraview/*")}


def test_the_case_has_paths_and_exits_to_lose():
    assert len(datasets(unbroken() / "paths_gas.h5")["time"]) == summary(unbroken())["steps"] + 1
    assert len(set(datasets(unbroken() / "exits_gas.h5")["step"])) > 8


@pytest.mark.slow
def test_thirty_kills_of_one_process_lose_nothing(tmp_path):
    unbroken()  # compiling would be slow while lines are counted
    source = "import kill_victim, pathlib; kill_victim.kill_many(pathlib.Path(sys.argv[1]), 30, seed=1)"
    small.script(source, tmp_path, **small.NO_MPI)
    directories = [tmp_path / str(trial) for trial in range(30)]
    assert {(directory / "checkpoint.h5").exists() for directory in directories} == {True, False}
    assert {assert_resumes_exactly(directory) for directory in directories} == {True, False}


@pytest.mark.slow
@pytest.mark.launches
def test_kills_of_either_of_two_ranks_lose_nothing(tmp_path):
    """One run is killed again and again, and a copy of each wreck is resumed to the end."""
    unbroken()
    count = """
import kill_victim, pathlib
lines = kill_victim.run_until_line(sys.argv[1] + "/survivor")
pathlib.Path(sys.argv[1], f"lines-{rank}").write_text(str(lines))
"""
    small.script(count, tmp_path, ranks=2)
    choices = random.Random(1)
    for trial, (victim, in_mid_write) in enumerate([(1, False), (0, True), (0, False), (1, True)]):
        lines = int((tmp_path / f"lines-{victim}").read_text())
        fatal = choices.randrange(lines // 8, lines // 4)
        arguments = f"sys.argv[1], {fatal} if rank == {victim} else 1e9, {in_mid_write}"
        kill = f"import kill_victim; kill_victim.run_until_line({arguments})"
        result = small.script(kill, tmp_path / "run", ranks=2, status=None)
        assert result.returncode != 0 and "Traceback" not in result.stderr, result.stderr
        was_writing = assert_resumes_exactly(shutil.copytree(tmp_path / "run", tmp_path / str(trial)))
        assert was_writing or not in_mid_write


def test_a_kill_between_the_two_renames_of_a_checkpoint_loses_nothing(tmp_path):
    stopped_run(tmp_path, 3)
    stopped_run(tmp_path, 9, resume=True)
    (tmp_path / "checkpoint.h5").rename(tmp_path / ".checkpoint.h5.part")
    assert itompi.Simulation(small.case(tmp_path), resume=True).steps == 3
    assert_resumes_exactly(tmp_path)
