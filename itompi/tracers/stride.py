"""Adding up gas steps, so that the flux methods can follow several in one move."""

from typing import Any, NamedTuple

import numpy as np

from itompi.case.keys.species import Species
from itompi.mesh import Exchange, Mesh, face_shape, slab_shape
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.memory import aligned_zeros
from itompi.tracers import mixing
from itompi.tracers.exchanges import Exchanges, with_gain
from itompi.tracers.flow import Flow, Step, Values
from itompi.tracers.step_sums import add_step
from itompi.tracers.tallies import Tallies, exposure

# With `every = "auto"`, tracers move when the gas in motion has gone this many cells, or after this many steps.
AUTO_CELLS, AUTO_STEPS = 2.5, 32


class Interval(NamedTuple):
    """What the gas did over some time, in the kernels' shapes."""

    density: np.ndarray  # at its start
    moved: tuple[np.ndarray, np.ndarray, np.ndarray]  # ∫ρu dt on the faces
    variance: np.ndarray | None  # of the kick in cells², as float32 [axis, plane, y, z]
    duration: float
    exchanges: Exchanges = ()  # spread over it
    values: Values = (None, None)
    closing: Exchanges = ()  # at its end
    sums: np.ndarray | None = None  # the tallies' exposure. Without it, that follows from the `values`
    last_dt: float = 0.0  # of the last step in those sums
    steps: int = 1
    cells_gone: float = 0.0  # by the gas in motion, if that was measured
    sudden: np.ndarray | None = None  # see `Step`

    def flow(self, mesh: Mesh) -> Flow:
        """The whole interval as one step of unit length."""
        return with_gain(Flow(self.density, self.moved, 1.0), self.exchanges, mesh)


class Stride:
    """The gas steps since the last move. Every rank makes the same calls."""

    def __init__(self, species: Species, slabs: Slabs, team: Team, tallies: Tallies | None = None) -> None:
        self._species, self._slabs, self._team, self._tallies = species, slabs, team, tallies
        self._mixing = species.kick_mixing
        self._sums: dict[str, np.ndarray] = {}
        self.clear()

    def clear(self) -> None:
        self.steps, self.duration, self._last_dt, self._cells_gone = 0, 0.0, 0.0, 0.0
        self._exchanges: dict[tuple[str, str], Exchange] = {}
        self._exposure: np.ndarray | None = None
        self._values: Values = (None, None)
        self._closing: Exchanges = ()
        self._sudden: np.ndarray | None = None
        self._is_over = False

    @property
    def is_due(self) -> bool:
        if self._species.every == "auto":
            return self._is_over or self._cells_gone >= AUTO_CELLS or self.steps >= AUTO_STEPS
        return self._is_over or self.steps >= self._species.every

    def _arrays(self) -> dict[str, np.ndarray]:
        if not self._sums:
            mesh = self._slabs.mesh
            is_summed = isinstance(self._mixing, str)
            self._sums = {f"moved_{axis}": aligned_zeros(face_shape(mesh, axis)) for axis in range(3)}
            self._sums["density"] = np.zeros(slab_shape(mesh))
            self._sums["variance"] = aligned_zeros((3 * is_summed, *slab_shape(mesh)), np.float32)
        return self._sums

    def add(self, step: Step, is_last: bool = False) -> None:
        """If the stride `is_due` after this, it must be taken before the next step."""
        flow, exchanges, (before, after), self._sudden = step
        start = self.duration
        self._add_flow(flow)
        self._is_over = is_last or self._sudden is not None or self._changes_owners(exchanges)
        # What sources did in the last step comes after the move, as it did in the gas. So ejecta are born on time.
        self._closing, spread = (exchanges, ()) if self.is_due else ((), exchanges)
        for exchange in spread:
            self._add_exchange(exchange)
        if self._tallies and before is not None and after is not None:
            if self._exposure is None:
                self._exposure = exposure.start_sums(self._tallies, before, start)
            flow, times = with_gain(flow, spread, self._slabs.mesh), (start, self.duration)
            exposure.add_step(self._tallies, flow, (before, after), times, self._last_dt, self._team, self._exposure)
            self._last_dt = times[1] - times[0]
            self._values = (before if self.steps == 1 else self._values[0], after)

    def _changes_owners(self, exchanges: Exchanges) -> bool:
        """Whether a second sink has taken from a cell. The sums have room for only one."""
        pairs = [
            (new.owner.reshape(old.owner.shape), old.owner)
            for new in exchanges
            if new.owner is not None and (old := self._exchanges.get(new[:2])) and old.owner is not None
        ]
        changes = any(((new != old) & (new >= 0) & (old >= 0)).any() for new, old in pairs)
        return bool(pairs and self._slabs.ranks.max(int(changes))[0])

    def _room_for(self, name: str, kind: Any, has_owners: bool) -> Exchange:
        if (name, kind) not in self._exchanges:
            shape = slab_shape(self._slabs.mesh)
            owner = np.full(shape, -1, np.int64) if has_owners else None
            self._exchanges[name, kind] = Exchange(name, kind, np.zeros(shape), owner)
        return self._exchanges[name, kind]

    def _add_exchange(self, new: Exchange) -> None:
        _, _, density, owner = self._room_for(new.name, new.kind, new.owner is not None)
        density += new.density.reshape(density.shape)
        if owner is not None and new.owner is not None:
            np.maximum(owner, new.owner.reshape(owner.shape), out=owner)

    def _add_flow(self, flow: Flow) -> None:
        sums, mesh, team, is_first = self._arrays(), self._slabs.mesh, self._team, self.steps == 0
        has_jumps, every = self._mixing in ("solver", "upwind"), self._species.every
        is_measured = every == "auto" or (every > 1 and bool(self._species.tallies))
        jumps = sums["variance"] if has_jumps else sums["variance"][:0]
        rows, moved = mesh.planes * mesh.cells[1], tuple(sums[f"moved_{axis}"] for axis in range(3))
        by_row = np.empty((rows * (has_jumps or is_measured), 2))
        team.run(lambda member: add_step(flow, mesh, is_first, team.share(member, 0, rows), moved, jumps, by_row))
        if is_first:
            sums["density"][:] = flow.density
        if self._mixing == "sgs":
            earlier = 0.0 if is_first else sums["variance"]
            sums["variance"][:] = earlier + mixing.diffusive_variance(flow.diffusivity, flow.dt, mesh)
        if is_measured:
            by_plane = self._slabs.all_planes(by_row.reshape(mesh.planes, -1, 2).cumsum(axis=1)[:, -1])
            passing, weighted = by_plane.cumsum(axis=0)[-1].tolist()
            self._cells_gone += weighted / passing if passing else 0.0
        self.steps += 1
        self.duration += flow.dt

    def interval(self) -> Interval:
        """The steps so far, in arrays that the next step overwrites."""
        sums = self._arrays()
        interval = Interval(
            sums["density"], (sums["moved_0"], sums["moved_1"], sums["moved_2"]), None, self.duration,
            list(self._exchanges.values()), self._values, self._closing, self._exposure, self._last_dt, self.steps,
            self._cells_gone, self._sudden,
        )  # fmt: skip
        if self._mixing is None:
            return interval
        flow, summed = interval.flow(self._slabs.mesh), sums["variance"]
        variance = mixing.kick_variance(self._mixing, summed, flow, self.duration, self._slabs, self._team)
        return interval._replace(variance=variance)

    def take(self) -> Interval:
        """The steps so far, in arrays to keep. The next stride starts here."""
        interval = self.interval()
        self._sums = {}
        self.clear()
        return interval

    def by_plane(self) -> dict[str, np.ndarray]:
        """The sums as views whose first axis is this slab's planes; none between strides."""
        if not self.steps:
            return {}
        sums = self._arrays()
        views = {"low_x": sums["moved_0"][:-1], "high_x": sums["moved_0"][1:], "density": sums["density"]}
        views |= {name: sums[name] for name in ("moved_1", "moved_2") if sums[name].size}
        views |= {f"variance_{axis}": part for axis, part in enumerate(sums["variance"])}
        for number, (_, _, density, owner) in enumerate(self._exchanges.values()):
            views |= {f"exchange_{number}": density} | ({} if owner is None else {f"owner_{number}": owner})
        if self._exposure is not None:
            views |= {f"exposure_{slot}": part for slot, part in enumerate(self._exposure)}
        return views

    def state(self) -> list[Any]:
        exchanges = [[name, kind, owner is not None] for name, kind, _, owner in self._exchanges.values()]
        return [self.steps, self.duration, self._cells_gone, exchanges, self._exposure is not None, self._last_dt]

    def restore(self, state: list[Any]) -> None:
        """Make room for the sums, which the caller fills through `by_plane`."""
        self.clear()
        state = [*state, *[(), False, 0.0][len(state) - 3 :]]  # older checkpoints lack the last entries
        self.steps, self.duration, self._cells_gone, exchanges, has_exposure, self._last_dt = state
        for exchange in exchanges:
            self._room_for(*exchange)
        if has_exposure and self._tallies:
            self._exposure = np.zeros(exposure.sums_shape(self._tallies))

    def move_to(self, slabs: Slabs) -> None:
        """The tallies must have moved already."""
        old_slabs, old, state = self._slabs, self.by_plane(), self.state()
        self._slabs, self._sums = slabs, {}
        self.restore(state)
        for name, planes in self.by_plane().items():
            planes[:] = old_slabs.hand_over(old[name], slabs)
