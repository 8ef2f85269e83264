"""The runs whose costs are compared with one another. Each changes the benchmark's case, or another variant."""

from typing import Any, NamedTuple


class Variant(NamedTuple):
    overrides: dict[str, Any]
    base: str | None = None  # the variant that it changes, and is compared with


PAPERS, DEFAULT, WARM = "paper's scheme", "default scheme", "default, Mach 2"
_DYE = {"region": {"shape": "sphere", "center": [0.5] * 3, "radius": 0.3}}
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


def tracer_variants(per_cell: float) -> dict[str, Variant]:
    def species(**keys: Any) -> dict[str, Any]:
        return {"tracers": {"gas": keys if "count" in keys else {"per_cell": per_cell, **keys}}}

    return {
        PAPERS: Variant({}),
        "1000 flux tracers": Variant(species(method="flux", count=1000), PAPERS),
        "ito3": Variant(species(method="ito3"), PAPERS),
        "ito3, two peaks": Variant(species(method="ito3", peaks=["density", "temperature"]), "ito3"),
        "flux": Variant(species(method="flux"), "ito3"),
        "flux-ito": Variant(species(method="flux-ito"), "flux"),
        "flux-ito, auto": Variant(species(method="flux-ito", every="auto"), "ito3"),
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
