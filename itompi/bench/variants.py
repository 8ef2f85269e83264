"""The runs whose costs are compared with one another. Each changes the benchmark's case, or another variant."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple


class Variant(NamedTuple):
    overrides: dict[str, Any]
    base: str | None = None  # the variant that it changes, and is compared with


PAPERS, DEFAULT, WARM = "paper's scheme", "default scheme", "default, Mach 2"
AUTO = "flux-ito, auto"
_DYE = {"region": {"shape": "sphere", "center": [0.5] * 3, "radius": 0.3}}
_SUMS = {"dense": "time(density > 2)", "dose": "integral(density**2)"}
_TIME_AND_MAX = {"dense": "time(density > 2)", "densest": "max(density)"}
_UNITS = {"length": "100 pc", "velocity": "100 km/s", "density": "1e-26 g/cm**3"}

GAS = {
    PAPERS: Variant({}),
    DEFAULT: Variant({"gas": {"gamma": 1.0001}}, PAPERS),
    "default, cold gas": Variant({"gas": {}}, PAPERS),
    "one dye": Variant({"scalars": {"dye": _DYE}}, PAPERS),
    "one dye, default": Variant({"scalars": {"dye": _DYE}}, DEFAULT),
    "SGS energy": Variant({"gas.sgs": True}, PAPERS),
    "driving": Variant({"driving": {"power": 100.0}}, DEFAULT),
    "fixed gravity": Variant({"gravity": {"acceleration": [0, 0, -1]}}, DEFAULT),
    "self-gravity": Variant({"gravity": {"self": True, "G": 0.1}}, DEFAULT),
    WARM: Variant({"gas": {}, "initial.mach": 2.0}, PAPERS),
    "cooling": Variant({"units": _UNITS, "cooling": {"curve": "solar"}}, WARM),
    "cooling and heating": Variant({"units": _UNITS, "cooling": {"curve": "solar", "heating": 1e-25}}, WARM),
    "magnetic": Variant({"gas.magnetic": True, "initial.magnetic": [0, 0, 3]}, DEFAULT),
}


def species_of(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The keys of each method, and of `flux-ito` with automatic strides."""
    species = {method: {"method": method} for method in methods}
    return species | ({AUTO: {"method": "flux-ito", "every": "auto"}} if "flux-ito" in methods else {})


def _tracers(**keys: Any) -> dict[str, Any]:
    return {"tracers": {"gas": keys}}


def tracer_variants(per_cell: float, methods: Sequence[str]) -> dict[str, Variant]:
    """Those that other figures rest on, and then the rest of `methods`."""
    full = partial(_tracers, per_cell=per_cell)
    variants = {
        PAPERS: Variant({}),
        "1000 flux tracers": Variant(_tracers(method="flux", count=1000), PAPERS),
        "ito3": Variant(full(method="ito3"), PAPERS),
        "ito3, at the start": Variant({"initial.mach": 15.0}, "ito3"),
        "ito3, two peaks": Variant(full(method="ito3", peaks=["density", "temperature"]), "ito3"),
        "flux": Variant(full(method="flux"), "ito3"),
        "flux-ito": Variant(full(method="flux-ito"), "flux"),
        AUTO: Variant(full(method="flux-ito", every="auto"), "ito3"),
        "auto, two tallies": Variant(full(method="flux-ito", every="auto", tallies=_SUMS), AUTO),
        "auto, a time and a max": Variant(full(method="flux-ito", every="auto", tallies=_TIME_AND_MAX), AUTO),
    }
    return variants | {method: Variant(full(method=method), "ito3") for method in methods if method not in variants}


def message_variants(per_cell: float) -> dict[str, Variant]:
    return {
        "gas alone": Variant({"parallel.balance_every": 0}),
        "one dye": Variant(GAS["one dye"].overrides, "gas alone"),
        **{method: Variant(_tracers(method=method, per_cell=per_cell), "gas alone") for method in ("ito3", "flux")},
    }


def shape_variants(cells: int) -> dict[str, Variant]:
    """As many cells in fewer dimensions. Their gas is not developed."""
    side = round(cells**1.5)
    return {
        "3-D": Variant({"initial.mach": 2.0}),
        "2-D": Variant({"grid.cells": [side, side]}, "3-D"),
        "1-D": Variant({"grid.cells": [cells**3]}, "3-D"),
    }


def overrides_of(variants: dict[str, Variant], name: str) -> dict[str, Any]:
    overrides, base = variants[name]
    return (overrides_of(variants, base) if base else {}) | overrides
