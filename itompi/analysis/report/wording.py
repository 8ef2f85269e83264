"""Shares and sizes, as the answers put them."""

import math
from collections.abc import Mapping

import numpy as np

from itompi.analysis.axes import nearest_image
from itompi.analysis.figures.lettering import number_text
from itompi.analysis.labels import length_text
from itompi.io.reading import Snapshot
from itompi.io.reading.identities import some_positions
from itompi.wording import share_text

SAMPLING = "± is the sampling error, one standard deviation."
_MOST_IN_A_SENTENCE = 3
_FEWEST_FOR_A_SIZE = 10
# Gas that is spread round a periodic axis more evenly than this has no centre along it.
_LEAST_GATHERED = 0.3


def value_text(value: float, error: float) -> str:
    """To the error's first digit."""
    place = math.floor(math.log10(error))
    if -5 < place < 4:
        return " ± ".join(f"{round(each, -place):.{max(0, -place)}f}" for each in (value, error))
    return f"{number_text(value, 1 + max(0, math.floor(math.log10(value)) - place))} ± {number_text(error, 1)}"


def largest_shares(shares: Mapping[str, tuple[float, float]]) -> str:
    """Such as "61 ± 1% came in and 39 ± 1% did not", from each phrase's share and error."""
    ranked = sorted((item for item in shares.items() if item[1][0] > 0), key=lambda item: -item[1][0])
    if len(ranked) == 1 and ranked[0][1][0] > 1 - 1e-9:
        return f"all {ranked[0][0]}"
    parts = [f"{share_text(*share)} {phrase}" for phrase, share in ranked[:_MOST_IN_A_SENTENCE]]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def radii(snapshot: Snapshot, species: str, ids: np.ndarray | None = None) -> tuple[str, str] | None:
    """The distances from their centre within which half of some tracers are, and 90%. None if they have no centre."""
    count, domain = snapshot.dimensionality, snapshot.domain
    positions = some_positions(snapshot.species[species], ids)
    if len(positions) < _FEWEST_FOR_A_SIZE or (domain.coordinates != "cartesian" and count < 3):
        return None
    if domain.coordinates == "cartesian":
        sides = np.array(snapshot.size[:count])
        turns = np.exp(2j * math.pi * positions[:, :count] / sides).mean(axis=0)
        if (abs(turns) < _LEAST_GATHERED)[list(snapshot.periodic[:count])].any():
            return None
        offsets = nearest_image(
            positions[:, :count] - np.angle(turns) / (2 * math.pi) * sides, snapshot.size, snapshot.periodic
        )
    else:
        offsets = domain.to_cartesian(positions)
    half, most = np.quantile(np.linalg.norm(offsets - offsets.mean(axis=0), axis=1), [0.5, 0.9])
    comoving = " (comoving)" * (snapshot.redshift is not None)
    return length_text(half, snapshot.units) + comoving, length_text(most, snapshot.units)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.0f}%" if fraction >= 0.095 or fraction < 5e-5 else f"{100 * fraction:.2g}%"
