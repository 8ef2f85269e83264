"""What every source term provides."""

import math
from typing import Any

import numpy as np

from itompi.gas.slab import GasSlab


class Source:
    """Every rank makes the same calls in the same order, so each may use collectives."""

    name: str  # its key in checkpoints

    def start(self, gas: GasSlab, time: float) -> None:
        """Get ready for the first step of this process. A resumed run has called `restore` first."""

    def lay_out(self, gas: GasSlab) -> None:
        """The slab boundaries have moved."""

    def longest_dt(self, gas: GasSlab, time: float) -> float:
        """The same on every rank."""
        return math.inf

    def potential(self, gas: GasSlab, time: float) -> np.ndarray | None:
        """A gravitational potential for the sweep to feel in the coming step, shaped `gas.padded_shape`."""
        return None

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        """Act on `gas.conserved` after the sweep from `time` to `time + dt`. Say whether anything changed."""
        return False

    def totals(self) -> dict[str, float]:
        """What it has added since the run began, as columns of `diagnostics.csv`."""
        return {}

    def state(self) -> Any:
        """What a checkpoint needs, as JSON values."""
        return None

    def restore(self, state: Any) -> None:
        """Go on from `state`, or raise `InputError` if the source is no longer the one that made it."""
