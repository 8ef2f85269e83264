"""The mass and energy that each source added to the gas, from the run's diagnostics."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from itompi.analysis.figures.lettering import number_text, plain_text
from itompi.analysis.figures.style import GUIDE_COLOUR, SERIES_COLOURS, panels, styled
from itompi.analysis.labels import Quantity, code_unit, energy_quantity
from itompi.analysis.report.parts import Picture, Section
from itompi.analysis.report.survey import Survey
from itompi.analysis.settings import setting

_CHANGE, _REMAINDER = "Change of the gas's ", "Remainder"


def budget(table: Mapping[str, np.ndarray], name: str) -> dict[str, np.ndarray]:
    """Each source's total of "mass" or "energy" since the first line, the gas's change, and what is left.

    It is empty without a source.
    """
    if name not in table:
        return {}
    added = {
        column.removeprefix(f"{name}_").replace("_", " ").capitalize(): values - values[0]
        for column, values in table.items()
        if column.startswith(f"{name}_")
    }
    change = table[name] - table[name][0]
    return added and {**added, f"{_CHANGE}{name}": change, _REMAINDER: change - sum(added.values())}


def budget_section(survey: Survey, name: str = "energy") -> Section:
    terms, table = budget(survey.diagnostics, name), survey.diagnostics
    if not terms:
        return Section("", "", [])
    last = survey.snapshots[-1] if survey.snapshots else None
    units = last.units if last else None
    amount = energy_quantity(units) if name == "energy" else code_unit("Mass", name, units)
    if last and units and last.dimensionality < 3:
        # An absent axis is one code unit long.
        unit, factor = ("erg", amount.factor) if name == "energy" else ("g", units.mass)
        per = ("cm²", "cm")[last.dimensionality - 1]
        amount = Quantity(amount.name, f"{unit}/{per}", factor / units.length ** (3 - last.dimensionality))
    remainder = "what came in or left through a face, with any floors and round-off"
    if name == "energy" and last and setting(last, "gas", "eos") == "isothermal":
        remainder = "the heat that isothermal gas gives up and the work of its pressure, with any flow through a face"
    introduction = (
        f"What each source has added to the gas since the start; a loss is negative. The remainder is {remainder}."
    )
    rows = [[term, number_text(values[-1] * amount.factor, 4)] for term, values in terms.items()]
    rows.append([f"The gas's {name} at the start", number_text(table[name][0] * amount.factor, 4)])
    draw = partial(_figure, table["time"], terms, amount, code_unit("Time", "time", units))
    pictures = [Picture(f"{name}_budget.png", f"The {name} budget.", draw)]
    return Section(f"{amount.name} budget", introduction, pictures, [["", amount.label], *rows])


@styled
def _figure(time: np.ndarray, terms: Mapping[str, np.ndarray], amount: Quantity, clock: Quantity) -> Figure:
    figure, (plot,) = panels(1, (5.0, 3.2))
    looks = {_CHANGE + amount.name.lower(): ("black", "--"), _REMAINDER: (GUIDE_COLOUR, ":")}
    for index, (name, values) in enumerate(terms.items()):
        colour, dashes = looks.get(name, (SERIES_COLOURS[index % len(SERIES_COLOURS)], "-"))
        plot.plot(time, values * amount.factor, color=colour, linestyle=dashes, label=plain_text(name, 30))
    plot.set(xlabel=clock.label, ylabel=amount.label)
    plot.legend()
    return figure
