"""The energy that each source added to the gas, from the run's diagnostics."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from itompi.analysis.figures.lettering import number_text, plain_text
from itompi.analysis.figures.style import GUIDE_COLOUR, SERIES_COLOURS, panels, styled
from itompi.analysis.labels import Quantity, code_unit, field_quantity
from itompi.analysis.report.parts import Picture, Section
from itompi.analysis.report.survey import Survey
from itompi.analysis.settings import setting

_PREFIX = "energy_"
CHANGE, REMAINDER = "Change of the gas's energy", "Remainder"


def energy_budget(table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each source's total since the first line, the gas's change, and what is left. Empty without a source."""
    if "energy" not in table:
        return {}
    added = {
        name.removeprefix(_PREFIX).replace("_", " ").capitalize(): values - values[0]
        for name, values in table.items()
        if name.startswith(_PREFIX)
    }
    change = table["energy"] - table["energy"][0]
    return added and {**added, CHANGE: change, REMAINDER: change - sum(added.values())}


def budget_section(survey: Survey) -> Section:
    terms, table = energy_budget(survey.diagnostics), survey.diagnostics
    if not terms:
        return Section("", "", [])
    last = survey.snapshots[-1] if survey.snapshots else None
    units = last.units if last else None
    energy, clock = field_quantity("energy", units), code_unit("Time", "time", units)
    if last and units and last.dimensionality < 3:
        # An absent axis is one code unit long.
        per = ("cm²", "cm")[last.dimensionality - 1]
        energy = Quantity("Energy", f"erg/{per}", energy.factor / units.length ** (3 - last.dimensionality))
    introduction = "What each source has added to the gas since the start; a loss is negative. The remainder is "
    if last and setting(last, "gas", "eos") == "isothermal":
        introduction += (
            "the heat that isothermal gas gives up and the work of its pressure, with any flow through a face."
        )
    else:
        introduction += "what came in or left through a face, with any floors and round-off."
    rows = [[name, number_text(values[-1] * energy.factor, 4)] for name, values in terms.items()]
    rows.append(["The gas's energy at the start", number_text(table["energy"][0] * energy.factor, 4)])
    picture = Picture("energy_budget.png", "The energy budget.", partial(_figure, table["time"], terms, energy, clock))
    return Section("Energy budget", introduction, [picture], [["", energy.label], *rows])


@styled
def _figure(time: np.ndarray, terms: Mapping[str, np.ndarray], energy: Quantity, clock: Quantity) -> Figure:
    figure, (plot,) = panels(1, (5.0, 3.2))
    looks = {CHANGE: ("black", "--"), REMAINDER: (GUIDE_COLOUR, ":")}
    for index, (name, values) in enumerate(terms.items()):
        colour, dashes = looks.get(name, (SERIES_COLOURS[index % len(SERIES_COLOURS)], "-"))
        plot.plot(time, values * energy.factor, color=colour, linestyle=dashes, label=plain_text(name, 30))
    plot.set(xlabel=clock.label, ylabel=energy.label)
    plot.legend()
    return figure
