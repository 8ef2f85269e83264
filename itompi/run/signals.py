"""Turning signals into a request to checkpoint and stop."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

STOPPING = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class StopRequest:
    def __init__(self, signals: Sequence[signal.Signals] = STOPPING) -> None:
        self._signals = signals
        self.number = 0
        self._since = 0.0

    def listen(self) -> dict[signal.Signals, Any]:
        """Install the handlers, and give those that they replace."""
        return {number: signal.signal(number, self._note) for number in self._signals}

    def _note(self, number: int, frame: Any) -> None:
        # One Ctrl-C can arrive twice, from the terminal and through the launcher.
        if number == self.number == signal.SIGINT and time.monotonic() - self._since > 1.0:
            raise KeyboardInterrupt
        if not self.number:
            self.number, self._since = number, time.monotonic()


_current: StopRequest | None = None


@contextmanager
def stop_on_signals(signals: Sequence[signal.Signals] = STOPPING) -> Iterator[StopRequest]:
    """Catch the stopping signals. An inner use shares the request of an outer one."""
    global _current
    if _current is not None or threading.current_thread() is not threading.main_thread():
        yield _current or StopRequest()
        return
    _current = StopRequest(signals)
    earlier = _current.listen()
    try:
        yield _current
    finally:
        _current = None
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
