"""The times of a source's snapshots, and the ones that a start and an end mean."""

import math
import re
from collections.abc import Sequence

import numpy as np

from itompi.case.keys.values import TIME
from itompi.errors import InputError, option
from itompi.spelling import match
from itompi.units import Scales

_REDSHIFT = re.compile(r"\s*(?:z|redshift)\s*=\s*(-?\d*\.?\d+(?:e[-+]?\d+)?)\.?\s*", re.IGNORECASE)


class Timeline:
    times: list[float]
    redshifts: list[float] | None = None
    scales: Scales | None = None
    warnings: list[str]

    def span(self, start: float | str | None, end: float | str | None) -> range:
        """The numbers of the snapshots to visit, in the order of tracing."""
        first = self._number_of(option("--start"), "first" if start is None else start)
        last = self._number_of(option("--end"), "last" if end is None else end)
        if first == last:
            cure = f"; add {option('--end first', 'end=' + repr('first'))} to go backward" if end is None else ""
            raise InputError(f"the start and the end both mean the snapshot at t = {self.times[first]:.6g}{cure}")
        return range(first, last + 1) if first < last else range(first, last - 1, -1)

    def _number_of(self, name: str, given: float | str) -> int:
        if word := match(given, ["first", "last"]):
            return 0 if word == "first" else len(self.times) - 1
        if isinstance(given, str) and (found := _REDSHIFT.fullmatch(given)):
            if self.redshifts is None:
                raise InputError(f"{name} is a redshift, but the run is not cosmological; give a time, first or last")
            return self._nearest(name, "z", float(found[1]), self.redshifts)
        try:
            time = float(TIME.in_code_units(given, self.scales))
        except (ValueError, TypeError) as error:
            reason = f" ({error})" * (isinstance(given, str) and given[:1].isdigit() and "float" not in str(error))
            redshift = ", a redshift such as z=2" * (self.redshifts is not None)
            raise InputError(f"{name} must be a time{redshift}, first or last, not {given!r}{reason}") from None
        return self._nearest(name, "t", time, self.times)

    def _nearest(self, name: str, symbol: str, wanted: float, known: Sequence[float]) -> int:
        shown = f"z = {wanted:g}" if symbol == "z" else f"{wanted:g}"
        low, high = sorted((1.5 * known[0] - 0.5 * known[1], 1.5 * known[-1] - 0.5 * known[-2]))
        if not low <= wanted <= high:
            raise InputError(
                f"{name} is {shown}, but the snapshots go from {symbol} = {known[0]:.6g} to {known[-1]:.6g}"
            )
        number = int(np.abs(np.subtract(known, wanted)).argmin())
        interval = np.abs(np.diff(known))[max(number - 1, 0) : number + 1].min()
        if not math.isclose(wanted, known[number], abs_tol=0.1 * interval):
            self.warnings.append(f"No snapshot is at {name} {shown}; the nearest, at {known[number]:.6g}, is used.")
        return number
