"""The source that a run's outputs make."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves
from itompi.trace.finding import in_order_of_time
from itompi.trace.sources.base import Source, State, require_sound
from itompi.trace.sources.cells import NotTiled, WindowLeaves
from itompi.trace.sources.faces import Guesser, as_given, with_faces
from itompi.trace.sources.output import UNKNOWN, Output, reading
from itompi.trace.sources.variables import Recipe
from itompi.trace.sources.window import Window, cut, window_of

_CELLS_AT_ONCE = 1 << 22


class Outputs(Source):
    """Made on one rank, and then sent to the others."""

    def __init__(
        self, outputs: Sequence[Output], *, box: Any = None, boundaries: Any = None,
        fields: Any = None, scalars: Any = None, gamma: Any = None,
    ) -> None:  # fmt: skip
        self.warnings = []
        self._whole = _shared_domain(outputs)
        self._recipe = Recipe(sorted(outputs, key=lambda each: each.time), fields, scalars, gamma)
        self.outputs = outputs = in_order_of_time(outputs, self._whole.cells, self._root_density, self.warnings)
        last = outputs[-1]
        self.paths, self.times = [each.path for each in outputs], [each.time for each in outputs]
        self.redshifts = None if last.redshift is None else [float(each.redshift or 0.0) for each in outputs]
        self.code, self.scales, self.sound_speed = last.code, last.scales, None if gamma else last.sound_speed
        self.fields, self.left_out, self.gamma = self._recipe.fields, self._recipe.left_out, self._recipe.gamma
        self.is_refined = any(each.is_refined for each in outputs)
        self.has_sinks = any(each.has_sinks for each in outputs)
        self.warnings += dict.fromkeys(text for each in outputs for text in each.warnings)
        self.guesses = [*last.guesses, *self._recipe.guesses]
        if self.scales and not last.knows_weight and "pressure" in self.fields and "temperature" not in self.fields:
            self.guesses.append(f"The files do not tell μ; temperatures take {self.scales.mean_molecular_weight:g}.")
        self._whole = self._with_guessed_faces(last) if boundaries is None else as_given(self._whole, boundaries)
        self._window = window_of(box, self._whole)
        self.domain, self.is_cut = cut(self._whole, self._window), self._window != Window.whole(self._whole.cells)

    def read(self, number: int) -> State:
        output = self.outputs[number]
        leaves, fields = self._read(output, self._window, None, self.domain)
        with reading(output.path, output.code):
            sinks = output.sinks() if self.has_sinks else None
        return State(output.time, leaves or Leaves.root(self.domain), fields, sinks)

    def read_planes(self, number: int, start: int, stop: int) -> tuple[Leaves | None, dict[str, np.ndarray]]:
        """Some x-planes of root cells. If none is refined there are no leaves, and the values are in C order."""
        return self._read(self.outputs[number], self._window.along(0, start, stop), None)

    def _read(
        self, output: Output, window: Window, names: Sequence[str] | None, domain: Domain | None = None
    ) -> tuple[Leaves | None, dict[str, np.ndarray]]:
        with reading(output.path, output.code), output.blocks() as groups, np.errstate(all="ignore"):
            try:
                found = WindowLeaves(groups, window, self._whole.dimensions, output.has_overlaps)
            except NotTiled:
                raise InputError(
                    f"{output.path}: its cells do not cover the box exactly once; a part of it may be missing"
                ) from None
            fields = self._recipe.make(output, found.values, names)
        require_sound(output.path, fields)
        if found.is_root:
            return None, fields
        return Leaves(domain or cut(self._whole, window), found.level, found.index), fields

    def _on_root_cells(self, output: Output, window: Window, names: Sequence[str]) -> dict[str, np.ndarray]:
        leaves, fields = self._read(output, window, names)
        return {name: leaves.on_root_grid(v) if leaves else v.reshape(window.shape) for name, v in fields.items()}

    def _root_density(self, output: Output, start: int, stop: int) -> np.ndarray:
        window = Window.whole(self._whole.cells).along(0, start, stop)
        return self._on_root_cells(output, window, ["density"])["density"]

    def _mass(self, number: int) -> float:
        cells, total = self._whole.cells, 0.0
        stride = max(_CELLS_AT_ONCE // math.prod(cells[1:]), 1)
        for start in range(0, cells[0], stride):
            window = Window.whole(cells).along(0, start, min(start + stride, cells[0]))
            leaves, fields = self._read(self.outputs[number], window, ["density"])
            total += float((leaves or Leaves.root(cut(self._whole, window))).volumes @ fields["density"])
        return total

    def _with_guessed_faces(self, last: Output) -> Domain:
        guesser = Guesser(
            self._whole, len(self.outputs), lambda n, *part: self._on_root_cells(self.outputs[n], *part), self._mass
        )
        faces = guesser.faces(last.faces or [(UNKNOWN, UNKNOWN)] * self._whole.dimensions)
        if guesser.guessed:
            self.guesses_boundaries = True
            self.guesses.append(guesser.sentence())
            self.warnings += guesser.warnings
        return with_faces(self._whole, faces)


def _shared_domain(outputs: Sequence[Output]) -> Domain:
    """With walls for now. A stretched axis has the knots of the most refined snapshot."""
    domains = [_domain_of(output) for output in outputs]
    for output, domain in zip(outputs, domains, strict=True):
        if not math.isfinite(output.time):
            raise InputError(f"{output.path} has the time {output.time}")
        if not _agree(domains[0], domain):
            was, now = (
                f"{path} has {list(d.cells)} {d.coordinates} cells from {d.extent[0, : d.dimensions].tolist()} "
                f"to {d.extent[1, : d.dimensions].tolist()}"
                for path, d in ((outputs[0].path, domains[0]), (output.path, domain))
            )
            raise InputError(f"the root grid changes: {was}, and {now}")
    return max(domains, key=lambda domain: sum(map(len, domain.knots)))


def _domain_of(output: Output) -> Domain:
    try:
        return Domain(output.cells, output.knots, "reflecting", output.coordinates, output.axes)
    except InputError as error:
        raise InputError(f"{output.path}: {error}") from None


def _agree(first: Domain, second: Domain) -> bool:
    if (first.cells, first.axes) != (second.cells, second.axes):
        return False
    for axis, count in enumerate(first.cells):
        ours, theirs = (domain.coordinate(axis, np.arange(count + 1.0)) for domain in (first, second))
        if abs(ours - theirs).max() > 1e-6 * (ours[-1] - ours[0]):
            return False
    return True
