"""Seeded draws of the gas's features that cover every pair of them, and runs of one flow under any draw.

A flow is written once: along x, in a box of length 1, with numbers of order 1. A draw turns it onto other axes and
into other units, and `Flow.field` turns the result back.
"""

import itertools
import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pytest

import itompi

GASES = {"ideal": {"gamma": 5 / 3}, "air": {"gamma": 1.4}, "soft": {"gamma": 1.01}, "isothermal": {"eos": "isothermal"}}
FACES = ("periodic", "reflecting", "outflow", "diode", "inflow")
FEATURES = {
    "gas": tuple(GASES),
    "field": ("none", "weak", "strong"),
    "solver": ("hybrid", "contact", "hll", "llf"),
    "ends": FACES,  # along the flow
    "sides": FACES,
    "gravity": ("none", "uniform", "potential", "self"),
    "cooling": (False, True),
    "axes": ("x", "xy", "yx", "xyz", "yzx", "zxy"),  # where the flow's own axes lie
    "units": ("code", "cgs"),
}
Draw = NamedTuple("Draw", [(name, object) for name in FEATURES])
# A flow's length, speed and density in cgs. Gas with P = ρ = 1 is at KELVIN, and cools in about a crossing.
SIZES, KELVIN = np.array([3e20, 1e7, 1e-25]), 7.27e5
POWERS = {"density": (0, 0, 1), "pressure": (0, 2, 1), "velocity": (0, 1, 0), "magnetic": (0, 1, 0.5)}
POWERS["vector_potential"] = (1, 1, 0.5)


def can_run(draw):
    is_periodic = draw.ends == draw.sides == "periodic"
    return (
        (draw.gravity != "self" or is_periodic)
        and not (draw.cooling and draw.gas == "isothermal")
        and (draw.axes != "x" or draw.sides == "periodic")
    )


def pairs_of(draw):
    return set(itertools.combinations(zip(FEATURES, draw, strict=True), 2))


def every_draw(**choices):
    return list(filter(can_run, itertools.starmap(Draw, itertools.product(*(FEATURES | choices).values()))))


def covering(seed=0, **choices):
    """Few draws that hold every pair of values that can run together. `choices` narrows some features."""
    values, rng = list((FEATURES | choices).values()), np.random.default_rng(seed)
    draws = every_draw(**choices)
    table = np.array([[options.index(value) for options, value in zip(values, draw, strict=True)] for draw in draws])
    first, second = np.triu_indices(len(values), 1)
    base = max(map(len, values))
    pairs = (np.arange(len(first)) * base + table[:, first]) * base + table[:, second]
    is_missing, chosen = np.bincount(pairs.ravel()) > 0, []
    while is_missing.any():
        gains = is_missing[pairs].sum(axis=1)
        chosen.append(rng.choice(np.flatnonzero(gains == gains.max())))
        is_missing[pairs[chosen[-1]]] = False
    return [draws[index] for index in chosen]


def name_of(draw):
    return "-".join(("cooled" if value else "adiabatic") if isinstance(value, bool) else value for value in draw)


def drawn(quick, **choices):
    """Run a test on a covering set, of which all but the first `quick` are slow."""
    return pytest.mark.parametrize(
        "draw",
        [
            pytest.param(draw, id=name_of(draw), marks=[pytest.mark.slow] * (index >= quick))
            for index, draw in enumerate(covering(**choices))
        ],
    )


def numbers_for(draw):
    return np.random.default_rng(zlib.crc32(name_of(draw).encode()))


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def gamma_of(draw):
    return GASES[draw.gas].get("gamma", 1.0)


def uniform_field(draw, rng, pressure=1.0):
    """In any direction, at a β from 10⁻⁴ to 0.1 if it is strong, and from there to 100 if it is weak."""
    if draw.field == "none":
        return np.zeros(3)
    beta, direction = log_uniform(rng, *{"strong": (1e-4, 0.1), "weak": (0.1, 100)}[draw.field]), rng.normal(size=3)
    return np.sqrt(2 * pressure / beta) * direction / np.linalg.norm(direction)


def vector(name, parts):
    return {f"{name}_{axis}": part for axis, part in zip("xyz", parts, strict=True)}


def potential(draw, depth, x, y):
    """Of the draw's fixed gravity. The user's is periodic, and pulls across every face."""
    if draw.gravity == "potential":
        return 0.25 * depth * (np.sin(2 * np.pi * x + 1) + np.sin(2 * np.pi * y + 2) * (draw.axes != "x"))
    return depth * (x - 0.5) * (draw.gravity == "uniform")


class Flow:
    """`fields(x, y, z)` starts a run. The box is [0, 1] along every axis, unless `size` says otherwise.

    Fixed gravity has a potential of this `depth`, and gas cools down to this P/ρ, its `floor`.
    """

    def __init__(
        self, draw, fields, cells, folder, size=(1, 1, 1), depth=1.0, floor=0.02, is_mirrored=False, ends=None, **tables
    ):
        self.draw, self._fields, self.warnings = draw, fields, []
        self._order = ["xyz".index(axis) for axis in (draw.axes + "yz"[len(draw.axes) - 1 :] * (draw.axes != "yx"))]
        self._order += [2] * (draw.axes == "yx")
        self._signs = np.array([-1.0 if is_mirrored else 1.0, 1.0, 1.0])
        self._units = SIZES if draw.units == "cgs" else np.ones(3)
        length, speed, density = self._units.tolist()
        faces = [list(ends or [draw.ends] * 2)[:: int(self._signs[0])], draw.sides, draw.sides]
        gas = GASES[draw.gas] | {"magnetic": draw.field != "none", "riemann": draw.solver}
        if draw.solver == "contact":
            gas["riemann"] = "hlld" if gas["magnetic"] else "hllc"
        if draw.gas == "isothermal":
            gas["sound_speed"] = speed
        grid = {"cells": cells, "size": [side * length for side in size], "boundaries": faces}
        tables |= {"grid": {key: self._turned(value) for key, value in grid.items()}, "gas": gas}
        units = zip(("length", "velocity", "density"), SIZES / self._units, ("cm", "cm/s", "g/cm**3"), strict=True)
        tables["units"] = {name: f"{value:.17g} {unit}" for name, value, unit in units}
        if draw.cooling:
            tables["cooling"] = {"curve": "solar", "floor": floor * KELVIN}
        if draw.gravity == "uniform":
            tables["gravity"] = {"acceleration": self._turned([-depth * self._signs[0] * speed**2 / length, 0, 0])}
        elif draw.gravity == "self":
            tables["gravity"] = {"self": True, "G": 0.3 * depth * speed**2 / (density * length**2)}
        elif draw.gravity == "potential":
            tables["gravity"] = {"potential": {"path": self._write_potential(folder, depth)}}
        case = itompi.Case.load(tables | {"time": {"end": 1e9 * length / speed}})
        with warnings.catch_warnings(action="ignore"):
            self.simulation = itompi.Simulation(case, initial=lambda x, y, z: self._initial(x, y, z))
        self.gas = self.simulation._system.gas

    def _turned(self, by_own_axis):
        return [by_own_axis[self._order.index(axis)] for axis in range(len(self.draw.axes))]

    def _write_potential(self, folder, depth):
        (length, speed, _), (x, y, _) = self._units, ("xyz"[axis] for axis in self._order)
        (path := folder / f"potential_{self.draw.axes}.py").write_text(
            "from draws import Draw, potential as own\n"
            f"def potential(x, y, z):\n    along = 0.5 + {self._signs[0]} * ({x} / {length} - 0.5)\n"
            f"    return {speed**2} * own({self.draw!r}, {depth}, along, {y} / {length})\n"
        )
        return path

    def _name_and_factor(self, name):
        kind, _, axis = name.rpartition("_")
        if not kind:
            return name, np.prod(self._units ** POWERS[name])
        own = "xyz".index(axis)
        # Ideal MHD does not tell B from -B, so the field may turn and mirror as the velocity does. Its potential then
        # changes sign with the handedness.
        handedness = np.linalg.det(np.eye(3)[self._order] * self._signs) if kind == "vector_potential" else 1.0
        return f"{kind}_{'xyz'[self._order[own]]}", handedness * self._signs[own] * np.prod(self._units ** POWERS[kind])

    def _initial(self, *coordinates):
        x, y, z = (
            coordinates[axis] / self._units[0] * (own < len(self.draw.axes)) for own, axis in enumerate(self._order)
        )
        given = {}
        for name, value in self._fields(0.5 + self._signs[0] * (x - 0.5), y, z).items():
            if self.draw.field != "none" or not name.startswith(("magnetic", "vector")):
                users_name, factor = self._name_and_factor(name)
                given[users_name] = value * factor
        return given

    @property
    def time(self):
        return self.simulation.time * self._units[1] / self._units[0]

    def field(self, name):
        if name.startswith("magnetic") and self.draw.field == "none":
            return 0.0 * self.field("density")
        users_name, factor = self._name_and_factor(name)
        return self.simulation.field(users_name).transpose(self._order)[:: int(self._signs[0])] / factor

    def vector(self, name):
        return np.array([self.field(f"{name}_{axis}") for axis in "xyz"])

    def steps_until(self, time=np.inf, steps=np.inf):
        with warnings.catch_warnings(action="ignore"):
            while self.time < time and self.simulation.steps < steps:
                self.simulation.step()
                yield self.simulation.steps

    def run(self, time=np.inf, steps=np.inf):
        for _ in self.steps_until(time, steps):
            pass
        return self
