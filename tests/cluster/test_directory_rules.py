"""Who may write in a run's directory, and what they may remove."""

import errno
import fcntl
import shutil
import socket
from contextlib import ExitStack

import pytest
import small_runs as small
from small_runs import CASE, contents, run, stopped_run, unbroken
from support import assert_same_results, cli

import itompi
from itompi.run import lock


@pytest.fixture
def finished(tmp_path):
    return shutil.copytree(unbroken(), tmp_path / "run")


def assert_refused(directory, message, overrides=None, **options):
    before = contents(directory)
    with pytest.raises(itompi.InputError, match=message):
        run(directory, overrides, **options)
    assert contents(directory) == before


def test_earlier_results_are_kept_unless_asked(finished):
    assert_refused(finished, "holds earlier results; use resume=True")
    assert_refused(finished, "exclude each other", resume=True, overwrite=True)
    (finished / "checkpoint.h5").unlink()
    assert_refused(finished, "no checkpoint; use overwrite=True", resume=True)


def test_a_run_killed_before_its_first_checkpoint_keeps_its_physics(finished):
    (finished / "checkpoint.h5").unlink()
    (finished / "summary.json").write_text('{"status": "running"}')
    assert_refused(finished, "another seed", {"seed": 2}, resume=True)


def test_overwriting_removes_every_result_and_nothing_else(finished, tmp_path):
    users = ["notes.txt", "snapshot_00003_take2.h5", "paraview/view.pvsm"]
    for name in users:
        (finished / name).write_text("mine")
    shorter = {"time.end": 0.03, "tracers.gas.paths": None}
    run(finished, shorter, overwrite=True)
    for name in users:
        assert (finished / name).read_text() == "mine"
        (finished / name).unlink()
    run(tmp_path / "fresh", shorter)
    assert contents(finished).keys() == contents(tmp_path / "fresh").keys()
    assert_same_results(finished, tmp_path / "fresh")


def test_bad_input_does_not_overwrite(finished):
    assert_refused(finished, "nothing to seed", {"tracers.gas.min_density": 1e9}, overwrite=True)


def test_the_initial_condition_is_not_overwritten_even_through_a_link(finished, tmp_path):
    (tmp_path / "link").symlink_to(finished)
    start = {"initial.problem": "file", "initial.path": tmp_path / "link/snapshot_00002.h5"}
    assert_refused(finished, "is an input of this run", start, overwrite=True)


def test_a_users_own_case_file_is_kept(tmp_path):
    shutil.copy(CASE, tmp_path / "case.toml")
    run(tmp_path)
    assert (tmp_path / "case.original.toml").read_text() == CASE.read_text()


def test_an_output_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(itompi.InputError, match=r"cannot use .* as the output directory"):
        run(tmp_path / "file")


@pytest.mark.launches
@pytest.mark.slow
def test_two_runs_cannot_share_a_directory(tmp_path):
    intruders = []

    def intrude(simulation):
        intruders.append(cli("run", CASE, "--output", tmp_path, "--overwrite", ranks=2, status=2))

    run(tmp_path, callbacks=small.at_step(5, intrude))
    [message] = small.error_lines(*intruders)
    assert "another run is using" in message
    assert_same_results(tmp_path, unbroken())


def no_locks(file, operation):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.fixture(params=["no locks", "each node's locks apart"])
def weak_locks(request, monkeypatch):
    hosts = (f"node{number}" for number in range(100))
    monkeypatch.setattr(socket, "gethostname", hosts.__next__)
    monkeypatch.setattr(fcntl, "flock", no_locks if request.param == "no locks" else lambda *_: None)
    monkeypatch.setattr(lock, "HEARTBEAT", 0.3)


def test_the_heartbeat_stands_in_for_locks(tmp_path, weak_locks):
    holder = lock.DirectoryLock(tmp_path)
    with pytest.raises(itompi.InputError, match="another run is using"):
        lock.DirectoryLock(tmp_path)
    left_by_a_kill = (tmp_path / ".lock").read_bytes()
    holder.release()
    assert left_by_a_kill and not (tmp_path / ".lock").read_bytes()
    (tmp_path / ".lock").write_bytes(left_by_a_kill)
    lock.DirectoryLock(tmp_path).release()


@pytest.mark.slow
@pytest.mark.launches
def test_hdf5_is_never_asked_for_a_lock(tmp_path):
    """Some file systems fail every request for one, as these held locks do."""
    stopped_run(tmp_path, 5)
    with ExitStack() as held:
        for path in tmp_path.glob("*.h5"):
            fcntl.flock(held.enter_context(path.open("rb")), fcntl.LOCK_EX)
        cli("run", CASE, "--output", tmp_path, "--resume", ranks=2, HDF5_USE_FILE_LOCKING="")
    assert_same_results(tmp_path, unbroken())
