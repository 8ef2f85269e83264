"""What the tracers need of a run, whichever code made it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from itompi.errors import InputError
from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves
from itompi.trace.timeline import Timeline


class Sinks(NamedTuple):
    """The stars and sink particles that a snapshot lists, in order of id."""

    ids: np.ndarray
    masses: np.ndarray
    positions: np.ndarray  # [n, 3], in the domain's coordinates

    @classmethod
    def of(cls, ids: Any = (), masses: Any = (), positions: Any = ()) -> "Sinks":
        order = np.argsort(ids)
        padded = np.zeros((len(order), 3))
        if order.size:
            rows = np.asarray(positions, float).reshape(len(order), -1)
            padded[:, : rows.shape[1]] = rows[order]
        return cls(np.asarray(ids, np.int64)[order], np.asarray(masses, float)[order], padded)


@dataclass(frozen=True)
class State:
    """One snapshot. Each field has a float64 for each leaf."""

    time: float
    leaves: Leaves
    fields: dict[str, np.ndarray]
    sinks: Sinks | None = None


class Source(Timeline, ABC):
    """`velocity_x`, `_y` and `_z` are the physical components along the domain's first, second and third axis.

    A comoving source has comoving lengths and density, and its velocity is the rate of change of the comoving
    position. Its pressure over its density is the proper one.
    """

    code: str
    domain: Domain
    paths: list[Path]  # for arrays in memory, only labels
    fields: list[str]
    gamma: float | None = None
    sound_speed: float | None = None  # of an isothermal run
    is_refined = False
    has_sinks = False
    is_cut = False  # whether the domain is only a part of the run's
    is_on_disk = True
    guesses_boundaries = False
    guesses: list[str]  # sentences, on what the files do not tell
    left_out: list[str]  # the code's own names

    @abstractmethod
    def read(self, number: int) -> State:
        """Any rank may call this alone."""

    @property
    def notes(self) -> list[str]:
        """What a trace tells its user before it starts, short of a warning."""
        names = ", ".join(self.left_out)
        return [f"Fields left out: {names}."] * bool(names) + self.guesses

    @property
    def tables(self) -> dict[str, Any]:
        """Of a case that describes the gas, on `domain.grid`."""
        grid = self.domain.grid
        tables: dict[str, Any] = {
            "grid": {key: list(getattr(grid, key)) for key in ("cells", "size", "origin", "boundaries")},
            "gas": {"gamma": self.gamma} if self.gamma else {},
            "scalars": {name.removeprefix("scalar_"): {} for name in self.fields if name.startswith("scalar_")},
        }
        if self.sound_speed:
            tables["gas"] = {"eos": "isothermal", "sound_speed": self.sound_speed}
        if self.scales:
            length, time, mass, weight = map(float, self.scales)
            units = {"length": f"{length!r} cm", "time": f"{time!r} s", "mass": f"{mass!r} g"}
            tables["units"] = units | {"mean_molecular_weight": weight}
        return tables


def is_per_volume(name: str) -> bool:
    """Whether a field is averaged by volume. Any other, such as a dye or one that the user names, goes by mass."""
    return name in ("density", "pressure", "magnetic_x", "magnetic_y", "magnetic_z")


def require_sound(path: Path, fields: Mapping[str, np.ndarray]) -> None:
    for name, values in fields.items():
        if not np.isfinite(values).all() or (name == "density" and values.min() <= 0.0):
            raise InputError(f"{path}: its {name} is not everywhere finite{' and positive' * (name == 'density')}")
