"""The directory lock on file systems whose locks are not Linux's."""

import errno
import fcntl
import os
import threading
import time

import pytest

from itompi import InputError
from itompi.run import lock


@pytest.fixture(autouse=True)
def quick_heartbeat(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.01)


@pytest.mark.parametrize("number", [524, errno.EINVAL, errno.EACCES, errno.EIO, errno.ENOLCK])
def test_any_failure_to_lock_leaves_the_signature_to_do_the_job(tmp_path, monkeypatch, number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", fail)
    holder = lock.DirectoryLock(tmp_path)
    assert (tmp_path / ".lock").read_bytes()
    holder.release()
    assert not (tmp_path / ".lock").read_bytes()


def test_no_heartbeat_lands_after_the_release(tmp_path, monkeypatch):
    began, landed = threading.Event(), threading.Event()

    def touch_slowly(path):
        began.set()
        time.sleep(0.2)
        landed.set()

    monkeypatch.setattr(os, "utime", touch_slowly)
    holder = lock.DirectoryLock(tmp_path)
    assert began.wait(30)
    holder.release()
    assert landed.is_set()


def test_the_mandatory_locks_of_smb_admit_one_run_at_a_time(tmp_path, monkeypatch):
    """As flock(2) describes them: any other descriptor gets EACCES, even in the same process."""
    holders, pread = set(), os.pread

    def refuse_strangers(descriptor):
        if holders - {descriptor}:
            raise PermissionError(errno.EACCES, "Permission denied")

    def flock(file, operation):
        refuse_strangers(file.fileno())
        (holders.discard if operation == fcntl.LOCK_UN else holders.add)(file.fileno())

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(os, "pread", lambda descriptor, *span: refuse_strangers(descriptor) or pread(descriptor, *span))
    holder = lock.DirectoryLock(tmp_path)
    with pytest.raises(InputError, match=r"another run .* choose another output\.directory"):
        lock.DirectoryLock(tmp_path)
    holder.release()
    lock.DirectoryLock(tmp_path).release()
