"""The figure of dye error against run time."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from itompi.analysis.figures import panels, species_styles, styled
from itompi.analysis.figures.style import GUIDE_COLOUR
from itompi.bench.variants import AUTO


@styled
def error_against_time(found: dict[str, Any]) -> Figure:
    """For the result of `errors_and_times`."""
    figure, (plot,) = panels(size=(7.0, 4.2))
    curves = found["curves"]
    styles = species_styles({name: "flux-ito" if name == AUTO else name for name in curves})
    # The key is in the order of the curves' ends.
    for name in sorted(curves, key=lambda name: -curves[name][-1]["error"]):
        seconds, errors = ([point[key] for point in curves[name]] for key in ("seconds", "error"))
        plot.loglog(seconds, errors, label=name, **styles[name].line() | {"markersize": 5})
    plot.axvline(found["gas_seconds"], color=GUIDE_COLOUR, linewidth=0.8, linestyle=":")
    plot.annotate(
        "Gas alone", (found["gas_seconds"], 0.03), (4, 0), xycoords=("data", "axes fraction"),
        textcoords="offset points", color=GUIDE_COLOUR,
    )  # fmt: skip
    for axis, mantissas in ((plot.xaxis, (1, 3)), (plot.yaxis, (1, 2, 3, 5, 7))):
        axis.set_major_locator(LogLocator(subs=mantissas))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
    counts = ", ".join(f"{point['per_cell']:g}" for point in next(iter(curves.values())))
    plot.set_title(f"Mach-15 turbulence, {found['cells']}³ cells, {found['steps']} steps; {counts} tracers a cell")
    plot.set(xlabel="CPU time of the run's steps (s)", ylabel="Dye error with noise, summed over three dyes")
    figure.legend(loc="outside right center")
    return figure
