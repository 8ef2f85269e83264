"""Times that repeat."""

import math


def next_multiple(time: float, interval: float, start: float = 0.0) -> float:
    """The first of start, start + interval, … that is after `time`."""
    if time < start:
        return start
    count = math.floor((time - start) / interval)
    while True:
        # Rounding makes 3 × 0.05 the 0.15 that a user would write as an end time.
        candidate = float(f"{start + count * interval:.15g}")
        if candidate > time:
            return candidate
        count += 1 + count // 10**14
