"""The fields that paths, peaks and tallies see between two snapshots, on slabs."""

from collections.abc import Callable

import numpy as np

from itompi.parallel.slabs import Slabs
from itompi.trace.between.stretches import Station
from itompi.trace.series import Frame, Series, derived_on_slab


class StationFields:
    def __init__(self, names: list[str], series: Series, slabs: Slabs) -> None:
        self._slabs, self._scales = slabs, series.scales
        wanted = {*names, *["pressure"] * ("temperature" in names)}
        has_slopes = any(name.startswith("vorticity") or name == "divergence" for name in names)
        # What a station must hold for them.
        self.carried = [
            name for name in series.stored_fields if name in wanted or (has_slopes and name.startswith("velocity"))
        ]

    def at(self, station: Station, earlier: Frame, later: Frame) -> Callable[[str], np.ndarray]:
        """Every rank makes the call. A field that does not follow from the station's goes linearly in time."""
        for frame in (earlier, later):
            if station.fields is frame.stored:
                return frame.field
        slabs, fields = self._slabs, station.fields
        formulas = derived_on_slab(fields, slabs, self._scales)

        def field(name: str) -> np.ndarray:
            if name in fields:
                return fields[name]
            if name in formulas.names:
                return formulas.planes(name, slabs.start, slabs.stop)
            share = (station.time - earlier.time) / (later.time - earlier.time)
            return (1.0 - share) * earlier.field(name) + share * later.field(name)

        return field
