"""The tracer methods that a case can name, and the keys of a species that only some of them take."""

_ITO = ("interpolation", "covariance", "drift_only", "substeps")
_VELOCITY = ("interpolation", "integrator", "mass_weighted", "substeps")

METHOD_OPTIONS: dict[str, tuple[str, ...]] = {
    "classical": _VELOCITY,
    "monte-carlo": ("substeps",),
    "ito2": (*_ITO, "kick"),
    "ito3": _ITO,
    "sgs-ito": (*_VELOCITY, "kick"),
    "constant": ("velocity", "diffusivity", "kick", "substeps"),
    "flux": ("every",),
    "flux-ito": ("every", "mixing"),
}


# What a method takes in place of a key's usual default, and those that always need the subgrid energy.
METHOD_DEFAULTS: dict[str, dict[str, str]] = {"sgs-ito": {"substeps": "auto"}}
SGS_METHODS = ("sgs-ito",)


def methods_with(option: str) -> list[str]:
    return [method for method, options in METHOD_OPTIONS.items() if option in options]
