"""The tracer methods. A new one is a file with a `Method` in it and a line in this table."""

from typing import NamedTuple


class Entry(NamedTuple):
    home: str  # module:class, imported on first use
    options: tuple[str, ...]


_ITO = ("interpolation", "covariance", "drift_only", "substeps")
_VELOCITY = ("interpolation", "integrator", "mass_weighted", "substeps")

METHODS = {
    "classical": Entry("classical:Classical", _VELOCITY),
    "monte-carlo": Entry("monte_carlo:MonteCarlo", ("substeps",)),
    "ito2": Entry("ito:Ito", (*_ITO, "kick")),
    "ito3": Entry("ito:Ito", _ITO),
    "sgs-ito": Entry("sgs_ito:SgsIto", (*_VELOCITY, "kick")),
    "constant": Entry("constant:Constant", ("velocity", "diffusivity", "kick", "substeps")),
    "flux": Entry("flux:Flux", ()),
}
