"""The paper's names for the methods, in the colours that they have everywhere."""

from dataclasses import replace

from itompi.analysis.figures import Style, species_styles

NAMES = {
    "classical": "Classical",
    "monte-carlo": "Monte-Carlo",
    "ito2": "Itô-2",
    "ito3": "Itô-3",
    "sgs-ito": "SGS-Itô",
    "constant": "Trivial Itô",
    "flux": "Flux",
    "flux-ito": "Flux-Itô",
}
STYLES = {
    method: replace(style, name=NAMES[method])
    for method, style in species_styles({method: method for method in NAMES}).items()
}
ANALYTIC = Style("Analytic", "#888888", dashes=(4.0, 1.5))
VIEWS = {"cic": "Cloud-in-cell", "cell": "Counted per cell"}
