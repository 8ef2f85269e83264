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


def test_thirty_kills_of_one_process_lose_nothing(tmp_path):
    source = "import kill_victim, pathlib; kill_victim.kill_many(pathlib.Path(sys.argv[1]), 30, seed=1)"
    small.script(source, tmp_path, **small.NO_MPI)
    directories = [tmp_path / str(trial) for trial in range(30)]
    assert {(directory / "checkpoint.h5").exists() for directory in directories} == {True, False}
    assert {assert_resumes_exactly(directory) for directory in directories} == {True, False}


@pytest.mark.launches
def test_kills_of_either_of_two_ranks_lose_nothing(tmp_path):
    """One run is killed again and again, and a copy of each wreck is resumed to the end."""
    count = "import kill_victim; print('lines', rank, kill_victim.run_until_line(sys.argv[1]), end=' ')"
    words = small.script(count, tmp_path / "survivor", ranks=2, PYTHONUNBUFFERED="").stdout.split()
    lines = dict(zip(map(int, words[1::3]), map(int, words[2::3]), strict=True))
    kill = "import kill_victim; kill_victim.run_until_line(sys.argv[1], int(sys.argv[2 + rank]))"
    choices, in_mid_write = random.Random(1), []
    for trial in range(6):
        fatal, victim = [10**9, 10**9], trial % 2
        fatal[victim] = choices.randrange(lines[victim] // 20, lines[victim] // 3)
        result = small.script(kill, tmp_path / "run", *fatal, ranks=2, status=None)
        assert result.returncode != 0 and "Traceback" not in result.stderr, result.stderr
        in_mid_write.append(assert_resumes_exactly(shutil.copytree(tmp_path / "run", tmp_path / str(trial))))
    assert any(in_mid_write)


def test_a_kill_between_the_two_renames_of_a_checkpoint_loses_nothing(tmp_path):
    stopped_run(tmp_path, 3)
    stopped_run(tmp_path, 9, resume=True)
    (tmp_path / "checkpoint.h5").rename(tmp_path / ".checkpoint.h5.part")
    assert itompi.Simulation(small.case(tmp_path), resume=True).steps == 3
    assert_resumes_exactly(tmp_path)
