"""The density-temperature diagram."""

from dataclasses import dataclass

import numpy as np

from itompi.analysis.comparison import histogram_span
from itompi.analysis.labels import Quantity, field_quantity
from itompi.errors import InputError
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import cells_of


@dataclass(frozen=True, eq=False)
class PhaseDiagram:
    mass_fraction: np.ndarray
    """Indexed [density, temperature]. It adds up to 1."""
    density_edges: np.ndarray
    temperature_edges: np.ndarray
    """Both are evenly spaced in the logarithm, and in the snapshot's own units."""
    quantities: tuple[Quantity, Quantity]


def phase_diagram(snapshot: Snapshot, species: str | None = None, *, bins: int = 64) -> PhaseDiagram:
    """The gas's mass by density and temperature, or in the same bins that of a species' tracers."""
    cells = cells_of(snapshot)
    if not isinstance(bins, int | np.integer) or not 1 <= bins <= 4096:
        raise InputError(f"`bins` must be a whole number from 1 to 4096, not {bins!r}.")
    density, temperature = cells["density"], cells["temperature"]
    if not all(np.isfinite(field).all() and field.min() > 0 for field in (density, temperature)):
        raise InputError(
            f"The phase diagram needs finite, positive densities and temperatures, and {snapshot.path} has others."
        )
    mass = cells.masses if species is None else cells.gathered(species, by_mass=True)
    if not mass.any():
        raise InputError(f"{snapshot.path} holds no tracer of {species!r}.")
    x, y = np.log10(density).ravel(), np.log10(temperature).ravel()
    spans = (histogram_span(x), histogram_span(y))
    share, x_edges, y_edges = np.histogram2d(x, y, bins, spans, weights=mass.ravel() / mass.sum())
    quantities = (
        field_quantity("density", snapshot.units, snapshot.redshift is not None),
        field_quantity("temperature", snapshot.units),
    )
    return PhaseDiagram(share, 10**x_edges, 10**y_edges, quantities)
