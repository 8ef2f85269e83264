"""What every source term provides."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from itompi.gas.slab import GasSlab
from itompi.gas.sources.exchange import Transfer

if TYPE_CHECKING:
    from itompi.gas.solver import Gas


class Source:
    """Every rank makes the same calls in the same order, so each may use collectives."""

    name: str  # its key in checkpoints
    exchange_names: Sequence[str] = ()  # under which it may add or remove mass
    balanced_axes: Sequence[int] = ()  # the kernels' axes along which its potential can hold an atmosphere at rest
    transfers: Sequence[Transfer] = ()  # of mass in the last step, with the same entries on every rank

    def start(self, gas: GasSlab, time: float) -> None:
        """Get ready for the first step of this process. A resumed run has called `restore` first."""

    def lay_out(self, gas: GasSlab) -> None:
        """The slab boundaries have moved."""

    def longest_dt(self, gas: GasSlab, time: float) -> float:
        """The same on every rank."""
        return math.inf

    def next_event(self, time: float) -> float:
        """The next time on which a step must end. One that is not after `time` is overdue."""
        return math.inf

    def prepare(self, gas: "Gas", time: float, dt: float) -> float:
        """Get ready for a sweep of `dt`. Give that, or a shorter step."""
        return dt

    def potential(self, gas: GasSlab, time: float) -> np.ndarray | None:
        """A gravitational potential for the sweep to feel in the coming step, shaped `gas.padded_shape`."""
        return None

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        """Act on `gas.conserved` after the sweep from `time` to `time + dt`. Say whether anything changed."""
        return False

    def finish(self, gas: "Gas", time: float, dt: float) -> bool:
        """Add what arrives at the step's end, once every source has had its `apply` and the gas has cooled."""
        return False

    def follow_mass(self, gas: GasSlab, time: float) -> None:
        """Other sources have added or removed mass since this one's `apply`."""

    def totals(self) -> dict[str, float]:
        """What it has added since the run began, as columns of `diagnostics.csv`."""
        return {}

    def state(self) -> Any:
        """What a checkpoint needs, as JSON values."""
        return None

    def restore(self, state: Any) -> None:
        """Go on from `state`, or raise `InputError` if the source is no longer the one that made it."""


def apply_sources(gas: "Gas", time: float, dt: float) -> bool:
    """Let every source act after a sweep. Say whether the gas must be measured again."""
    for source in gas.sources:
        source.transfers = ()
    changes = [source.apply(gas, time, dt) for source in gas.sources]
    changes += [source.finish(gas, time, dt) for source in gas.sources]
    for source in gas.sources:
        if any(other.transfers for other in gas.sources if other is not source):
            source.follow_mass(gas, time + dt)
    return any(changes)
