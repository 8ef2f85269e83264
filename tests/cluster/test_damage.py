"""Full disks and damaged checkpoints."""

import random
import resource
import shutil
from contextlib import contextmanager

import h5py
import pytest
import small_runs as small
from small_runs import CASE, contents, run, stopped_run, summary, unbroken
from support import assert_same_results, cli

import itompi
from itompi.run.diagnostics import DiagnosticsFile


@pytest.fixture
def stopped(tmp_path):
    """A run with a checkpoint at step 9 and a previous one at step 3."""
    stopped_run(tmp_path, 3)
    stopped_run(tmp_path, 9, resume=True)
    return tmp_path


def assert_finishes_exactly(directory, first_step):
    assert run(directory, resume=True)["first_step"] == first_step
    assert_same_results(directory, unbroken())


@contextmanager
def files_no_larger_than(size):
    """Writes then fail part of the way through, as at a quota."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("size", [100, 3_000, 20_000, 100_000])
def test_a_failed_write_is_named_and_the_run_can_go_on(stopped, size):
    with pytest.raises(itompi.RunError, match=r"cannot write .*: File too large"), files_no_larger_than(size):
        run(stopped, resume=True)
    assert not any(stopped.rglob(".*.part"))
    assert_finishes_exactly(stopped, 9)


def test_a_file_that_cannot_fit_is_not_begun(stopped, monkeypatch):
    nearly_full = shutil.disk_usage(stopped)._replace(free=1000)
    with monkeypatch.context() as patch, pytest.raises(itompi.RunError, match="No space left on device"):
        patch.setattr(shutil, "disk_usage", lambda path: nearly_full)
        run(stopped, resume=True)
    assert summary(stopped)["status"] == "failed"
    assert_finishes_exactly(stopped, 9)


@pytest.mark.launches
@pytest.mark.slow
def test_a_write_that_fails_on_one_rank_gives_one_message(stopped):
    source = """
import resource, itompi.cli
from itompi.run.system import System
step = System.step
def step_and_fill_the_disk(system):
    step(system)
    if rank == 1 and system.steps == 10:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
System.step = step_and_fill_the_disk
itompi.cli.main()
"""
    result = small.script(source, "run", CASE, "--output", stopped, "--resume", ranks=2, status=1)
    [message] = small.error_lines(result)
    assert "cannot write" in message and "snapshot_" in message
    assert not any(stopped.rglob(".*.part"))
    assert_finishes_exactly(stopped, 9)


def test_diagnostics_never_end_in_half_a_line(tmp_path):
    file = DiagnosticsFile(tmp_path / "diagnostics.csv", None)
    file.add({"step": 0})
    with pytest.raises(itompi.RunError, match="cannot write"), files_no_larger_than(10):
        file.add({"step": 123456789})
    file.close()
    assert (tmp_path / "diagnostics.csv").read_text() == "step\n0\n"


@pytest.mark.slow
def test_a_log_that_cannot_be_written_does_not_end_the_run(tmp_path):
    source = """
import os, itompi.cli
reader, writer = os.pipe()
os.close(reader)
os.dup2(writer, 1)
itompi.cli.main()
"""
    small.script(source, "run", CASE, "--output", tmp_path, PYTHONUNBUFFERED="")
    assert_same_results(tmp_path, unbroken())


@pytest.mark.parametrize("kept", [0.0, 0.01, 0.5, 0.9999])
def test_a_truncated_checkpoint_is_refused_and_the_previous_one_serves(stopped, kept):
    path = stopped / "checkpoint.h5"
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    before = contents(stopped)
    with pytest.raises(itompi.InputError, match=r"truncated or corrupted.*from checkpoint\.previous\.h5"):
        run(stopped, resume=True)
    assert contents(stopped) == before
    path.unlink()
    assert_finishes_exactly(stopped, 3)


def flipped(data, offset):
    return data[:offset] + bytes([data[offset] ^ 1]) + data[offset + 1 :]


def last_bytes(path):
    """The offset of the last byte of each dataset."""
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item.id.get_offset() + item.nbytes - 1

    with h5py.File(path) as file:
        file.visititems(note)
    return found


def test_a_flipped_bit_in_any_dataset_is_found(stopped):
    path = stopped / "checkpoint.h5"
    whole, offsets = path.read_bytes(), last_bytes(path)
    assert {"header", "gas/density", "species/0/rows", "species/1/random"} <= set(offsets)
    for offset in offsets.values():
        path.write_bytes(flipped(whole, offset))
        with pytest.raises(itompi.InputError, match="truncated or corrupted"):
            run(stopped, resume=True)


def state(directory):
    simulation = itompi.Simulation(small.case(directory), resume=True)
    simulation.step()
    arrays = [simulation.field("pressure"), *(tracers.positions for tracers in simulation.tracers.values())]
    return simulation.time, [array.tobytes() for array in arrays]


@pytest.mark.slow
def test_a_flipped_bit_in_the_structure_is_found_or_does_no_harm(stopped):
    path = stopped / "checkpoint.h5"
    whole, expected, refusals = path.read_bytes(), state(stopped), 0
    for offset in random.Random(1).sample(range(min(last_bytes(path).values())), 40):
        path.write_bytes(flipped(whole, offset))
        try:
            assert state(stopped) == expected
        except itompi.InputError as error:
            assert "truncated or corrupted" in str(error)
            refusals += 1
    assert refusals


@pytest.mark.launches
@pytest.mark.slow
def test_damage_that_only_the_last_rank_reads_gives_one_message(stopped):
    path = stopped / "checkpoint.h5"
    path.write_bytes(flipped(path.read_bytes(), last_bytes(path)["gas/density"]))
    before = contents(stopped)
    [message] = small.error_lines(cli("run", CASE, "--output", stopped, "--resume", ranks=2, status=2))
    assert "plane 9 of gas/density fails its checksum" in message
    assert contents(stopped) == before


def test_a_checkpoint_from_a_later_format_is_refused(stopped):
    with h5py.File(stopped / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(itompi.InputError, match="upgrade itompi"):
        run(stopped, resume=True)
