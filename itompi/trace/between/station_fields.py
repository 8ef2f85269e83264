"""The fields that paths, peaks and tallies see between two snapshots, on slabs."""

from collections.abc import Callable

import numpy as np

from itompi.io.reading.derived import DerivedFields
from itompi.parallel.slabs import Slabs
from itompi.trace.between.stretches import Station
from itompi.trace.series import Frame, Series
from itompi.trace.stencils import either_side


class StationFields:
    def __init__(self, names: list[str], series: Series, slabs: Slabs) -> None:
        self._slabs, self._scales = slabs, series.scales
        wanted = {*names, *["pressure"] * ("temperature" in names)}
        self._has_slopes = any(name.startswith("vorticity") or name == "divergence" for name in names)
        # What a station must hold for them.
        self.carried = [
            name
            for name in series.stored_fields
            if name in wanted or (self._has_slopes and name.startswith("velocity"))
        ]

    def at(self, station: Station, earlier: Frame, later: Frame) -> Callable[[str], np.ndarray]:
        """Every rank makes the call. A field that does not follow from the station's goes linearly in time."""
        for frame in (earlier, later):
            if station.fields is frame.stored:
                return frame.field
        slabs, fields, beyond = self._slabs, station.fields, {}
        for name in fields if self._has_slopes else ():
            below, above = either_side(fields[name], slabs, 0)
            count = slabs.grid.cells[0]
            beyond[name] = {(slabs.start - 1) % count: below[:1], slabs.stop % count: above[-1:]}

        def read(name: str, start: int, stop: int) -> np.ndarray:
            is_ours = slabs.start <= start < slabs.stop
            return fields[name][start - slabs.start : stop - slabs.start] if is_ours else beyond[name][start]

        def field(name: str) -> np.ndarray:
            if name in fields:
                return fields[name]
            if name in formulas.names:
                return formulas.planes(name, slabs.start, slabs.stop)
            share = (station.time - earlier.time) / (later.time - earlier.time)
            return (1.0 - share) * earlier.field(name) + share * later.field(name)

        formulas = DerivedFields(slabs.grid, self._scales, fields, read)
        return field
