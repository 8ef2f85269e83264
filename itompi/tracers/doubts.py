"""What the user should know of a species: where its mixing or its tallies cannot be trusted."""

from collections import Counter

import numpy as np

from itompi.tracers.stride import AUTO_CELLS, Interval
from itompi.tracers.tallies import Tallies, exposure

# A bias is told of if it is beyond both this share and so many standard deviations of the counting noise.
_TOLERANCE, _SIGMAS = 0.02, 4.0


class Doubts:
    """Every rank makes the same calls."""

    def __init__(self, name: str, tallies: Tallies) -> None:
        self._name, self._tallies = name, tallies
        self.decided_by_stride: list[str] = []
        self._biases: dict[str, float] = {}

    def check_stride(self, interval: Interval) -> None:
        if interval.sums is not None and interval.steps > 1:
            doubtful = exposure.decided_by_stride(self._tallies, interval.sums, self.decided_by_stride)
            doubtful += self._tallies.integrals * (interval.cells_gone > 2 * AUTO_CELLS)
            self.decided_by_stride = list(dict.fromkeys([*self.decided_by_stride, *doubtful]))

    def check_proportion(self, values: np.ndarray, counts: np.ndarray, expected: np.ndarray) -> None:
        """Whether integrals grow as the gas's own. Cells hold `counts` tracers, and gas for those `expected`."""
        tallies = self._tallies
        for name in tallies.integrals:
            value = values[tallies.names.index(name)]
            with np.errstate(all="ignore"):
                value = value / tallies.slabs.ranks.max(float(abs(value).max()))[0]  # a square in cgs would underflow
                excess, whole = tallies.total((counts - expected) * value), tallies.total(expected * abs(value))
                noise = np.sqrt(tallies.total(expected * value**2)) + 1.0
            if abs(excess) > max(_TOLERANCE * whole, _SIGMAS * noise):
                self._biases[name] = excess / whole

    @property
    def capped_kicks(self) -> str:
        """For when the counters have any."""
        return (
            f"{self._name!r} mixes less than asked: somewhere a move would need a variance of over 133 cells², "
            "which is 100 kicks. Lower `every`, the step or the diffusivity"
        )

    def warnings(self, counters: Counter[str]) -> dict[str, str]:
        """By topic."""
        found = {f"mixing of {self._name}": self.capped_kicks} if counters["capped_kicks"] else {}
        for column in self.decided_by_stride:
            found[f"{column} of {self._name}"] = f"{column} of {self._name!r} " + (
                f"is blurred among neighbouring tracers, since the gas goes over {2 * AUTO_CELLS:g} cells in a move. "
                'Its mean is right; for its distribution, use every = "auto" or 1'
                if column in self._tallies.integrals
                else "depends on the stride, since the gas changes much within one move. Compare with every = 1, or "
                "tally time(...) or integral(...), whose means do not depend on it"
            )
        for column, bias in self._biases.items():
            found[f"{column} of {self._name}"] = (
                f"{column} of {self._name!r} grew {100 * abs(bias):.0f}% {'faster' if bias > 0 else 'slower'} than the "
                "gas's own, since this method leaves tracers out of proportion to the gas; flux-ito does not"
            )
        return found
