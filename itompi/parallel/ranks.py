"""The processes that share a job. With one process, nothing here touches MPI."""

import atexit
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np

from itompi.errors import InputError, RunError
from itompi.parallel import launch

# MPI counts are 32-bit, so longer messages go in pieces.
LARGEST_MESSAGE = 1 << 30
_ROUTE_TAG, _PASSING_TAG = 100, 101
# Seconds for which a failed rank waits to see whether the others have failed too.
_PATIENCE = 3.0

# Each request keeps its array alive. A simulation that is dropped between two steps still has ghost planes under way,
# and MPI would write them to freed memory.
_under_way: list[Any] = []

T = TypeVar("T")


def pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """The bytes of a contiguous array, in views that one MPI call can carry."""
    assert array.flags.c_contiguous
    raw = array.reshape(-1).view(np.uint8)
    for start in range(0, raw.size, LARGEST_MESSAGE):
        yield raw[start : start + LARGEST_MESSAGE]


def _kept(requests: list[Any]) -> list[Any]:
    _under_way.extend(requests)
    return requests


def _forget_arrived() -> None:
    _under_way[:] = [request for request in _under_way if request and not request.Test()]


@atexit.register
def _let_messages_arrive() -> None:
    """Python frees every array before MPI ends."""
    deadline = time.monotonic() + 10 * _PATIENCE
    while _under_way and _running_world() is not None and time.monotonic() < deadline:
        _forget_arrived()


@cache
def _private_copy_key() -> int:
    return launch.mpi().Comm.Create_keyval(delete_fn=lambda comm, key, copy: copy.Free())


class Ranks:
    def __init__(self, comm: Any = None) -> None:
        self.size: int = 1 if comm is None else comm.size
        self.rank: int = 0 if comm is None else comm.rank
        self.is_root = self.rank == 0
        self.comm: Any = None
        self.seconds_waiting = 0.0
        self.bytes_sent = 0
        self.collectives = 0
        if self.size > 1:
            # A private copy keeps our messages apart from the caller's.
            if comm.Get_attr(_private_copy_key()) is None:
                comm.Set_attr(_private_copy_key(), comm.Dup())
            self.comm = comm.Get_attr(_private_copy_key())
            _abort_on_uncaught_exceptions()

    @classmethod
    def world(cls) -> "Ranks":
        return cls(launch.world())

    def _collective(self, call: Callable[..., T], *arguments: Any) -> T:
        started = time.perf_counter()
        result = call(*arguments)
        self.seconds_waiting += time.perf_counter() - started
        self.collectives += 1
        return result

    def _reduce(self, values: Any, operation: str) -> np.ndarray:
        result = np.array(values, ndmin=1)
        if self.size > 1:
            mpi = launch.mpi()
            self._collective(self.comm.Allreduce, mpi.IN_PLACE, result, getattr(mpi, operation))
        return result

    def sum(self, values: Any) -> np.ndarray:
        """For integers. A floating-point sum would depend on the number of ranks."""
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> np.ndarray:
        return self._reduce(values, "MAX")

    def allgather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else self._collective(self.comm.allgather, value)

    def broadcast(self, value: T) -> T:
        return value if self.size == 1 else self._collective(self.comm.bcast, value)

    def broadcast_from(self, value: T, giver: int) -> T:
        """One rank's value, of any size. Its arrays travel without a copy."""
        return value if self.size == 1 else self._collective(self._unbounded().bcast, value, giver)

    def pass_on(self, value: T, giver: int, taker: int) -> T | None:
        """The same for the taker alone. All others get None."""
        if self.rank == giver:
            self._collective(self._unbounded().send, value, taker, _PASSING_TAG)
        return self._collective(self._unbounded().recv, None, giver, _PASSING_TAG) if self.rank == taker else None

    def _unbounded(self) -> Any:
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    def concatenate(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Every rank's rows in rank order, where `counts` says how many each has."""
        if self.size == 1:
            return rows
        joined = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
        self._collective(self.comm.Allgatherv, np.ascontiguousarray(rows), [joined, counts * joined[0].size])
        return joined

    def swap_counts(self, counts: np.ndarray) -> np.ndarray:
        """Give entry r to rank r; entry r of the result came from rank r."""
        if self.size == 1:
            return counts
        received = np.empty_like(counts)
        self._collective(self.comm.Alltoall, counts, received)
        return received

    def send(self, array: np.ndarray, rank: int, tag: int) -> list[Any]:
        self.bytes_sent += array.nbytes
        return _kept([self.comm.Isend(piece, rank, tag) for piece in pieces(array)])

    def receive(self, array: np.ndarray, rank: int, tag: int) -> list[Any]:
        return _kept([self.comm.Irecv(piece, rank, tag) for piece in pieces(array)])

    def wait(self, requests: list[Any]) -> None:
        if requests:
            started = time.perf_counter()
            launch.mpi().Request.Waitall(requests)
            requests.clear()
            _forget_arrived()
            self.seconds_waiting += time.perf_counter() - started

    def exchange(self, rows: np.ndarray, outgoing: Sequence[int] | np.ndarray, incoming: np.ndarray) -> np.ndarray:
        """Send rows that are packed by destination; the result is packed by source."""
        if self.size == 1:
            return rows
        arrived = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        sent_to, received_to = np.cumsum(outgoing), np.cumsum(incoming)
        requests = []
        for rank in np.flatnonzero(outgoing + incoming).tolist():
            out = rows[sent_to[rank] - outgoing[rank] : sent_to[rank]]
            into = arrived[received_to[rank] - incoming[rank] : received_to[rank]]
            if rank == self.rank:
                into[:] = out
            else:
                requests += self.receive(into, rank, _ROUTE_TAG) + self.send(out, rank, _ROUTE_TAG)
        self.wait(requests)
        return arrived

    def route(self, rows: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        """Send each row to its rank. Rows arrive in order of source, and each source's keep their order."""
        if self.size == 1:
            return rows
        outgoing = np.bincount(destinations, minlength=self.size)
        packed = rows[np.argsort(destinations, kind="stable")]
        return self.exchange(packed, outgoing, self.swap_counts(outgoing))

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Raise on every rank the first expected error that any rank meets in a block with no collectives."""
        failure: Exception | None = None
        try:
            yield
        except (InputError, RunError, OSError) as error:
            failure = error
        for rank, error_there in enumerate(self.allgather(failure)):
            if error_there is not None:
                raise failure if failure is not None and rank == self.rank else error_there

    def on_root(self, action: Callable[[], T]) -> T:
        """Do something on rank 0 alone, and share its result or its error."""
        result: Any = None
        with self.sharing_errors():
            if self.is_root:
                result = action()
        return self.broadcast(result)


def _running_world() -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    is_running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if mpi is not None and is_running and mpi.COMM_WORLD.size > 1 else None


def announce_failure(message: str, status: int) -> None:
    """Print one message for the whole job. A rank that fails alone speaks for itself and ends the others."""
    world = _running_world()
    is_shared = world is None or _all_arrive(world)
    rank = launch.launched()[1] if world is None else world.rank
    if rank == 0 or not is_shared:
        with suppress(OSError):
            print(message, file=sys.stderr, flush=True)
    elif world is None:
        time.sleep(_PATIENCE)  # or the launcher would kill the first process before it has spoken
    if not is_shared:
        abort_all(status)


def _all_arrive(world: Any) -> bool:
    meeting, deadline = world.Ibarrier(), time.monotonic() + _PATIENCE
    while not meeting.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def abort_all(status: int = 1) -> None:
    """End every rank, which would otherwise wait for this one for ever."""
    if (world := _running_world()) is not None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        time.sleep(0.2)  # lets the launcher pass the last words on
        world.Abort(status)


@cache
def _abort_on_uncaught_exceptions() -> None:
    report = sys.excepthook

    def report_and_abort(*exception: Any) -> None:
        report(*exception)
        abort_all()

    sys.excepthook = report_and_abort
