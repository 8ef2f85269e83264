"""The distributions of what tracers have tallied, and of the peaks that they met."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from itompi.analysis.crossings import exits_of
from itompi.analysis.figures.lettering import number_text, plain_text
from itompi.analysis.figures.style import SERIES_COLOURS, panels, styled
from itompi.analysis.labels import Quantity, code_unit, field_quantity
from itompi.analysis.report.parts import ESTIMATES, Picture, Section, file_stem
from itompi.analysis.report.survey import Survey
from itompi.analysis.report.wording import percent
from itompi.analysis.settings import setting
from itompi.case.expressions import parse_tally
from itompi.io.reading import Snapshot

_BINS, _MOST_VALUES = 40, 1 << 20
_QUANTILES = (0.16, 0.5, 0.84)


@dataclass(frozen=True)
class Distribution:
    """Over the tracers that are in the box and those that have left it, by mass."""

    species: str
    column: str
    definition: str
    quantity: Quantity
    never: float
    """The share that has no value, or that spent no time in the state. The quantiles are of the others."""
    mean: float
    """That of a time in a state counts the zeros too, since only then does it not depend on the stride."""
    quantiles: list[float]
    edges: np.ndarray
    shares: np.ndarray
    """[in the box or gone, bin]"""
    is_logarithmic: bool


def measure_tallies(survey: Survey) -> list[Distribution]:
    if not survey.gas:
        return []
    snapshot = survey.gas.snapshot
    columns = [(name, column) for name, tracers in snapshot.species.items() for column in tracers.fields]
    chosen = [
        (name, column)
        for name, column in columns
        if column.startswith("tally_") or (column.startswith("peak_") and (name, f"{column}_time") in columns)
    ]
    return [found for each in chosen if (found := survey.attempt(_distribution, snapshot, *each))]


def _described(snapshot: Snapshot, species: str, column: str) -> tuple[str, str, Quantity]:
    """The kind of a column, its definition and its unit."""
    prefix, _, name = column.partition("_")
    if prefix == "peak":
        quantity = field_quantity(name, snapshot.units, snapshot.redshift is not None)
        words = f"{'comoving ' * quantity.name.startswith('Comoving')}{name.replace('_', ' ')}"
        return "max", f"the peak of {words}", quantity._replace(name=f"Peak {words}")
    if not isinstance(text := setting(snapshot, "tracers", species, "tallies", name), str):
        return "", "", Quantity(name)
    kind, expression = parse_tally(text, column, snapshot.units)
    if kind in ("time", "first", "last"):
        return kind, text, code_unit(name, "time", snapshot.units)
    if kind != "integral" and [expression.text] == expression.names and expression.text in snapshot.gas:
        return kind, text, field_quantity(expression.text, snapshot.units)._replace(name=name)
    return kind, text, Quantity(name, "code units" if snapshot.units else "")


def _values(snapshot: Snapshot, species: str, column: str) -> Iterator[np.ndarray]:
    """Rows of a value, a mass, and whether the tracer has left."""
    tracers, exits = snapshot.species[species], exits_of(snapshot, species)
    random, kept = np.random.default_rng(0), _MOST_VALUES / max(len(tracers) + len(exits or ()), 1)
    for chunk in tracers.chunks():
        yield np.column_stack([chunk.field(column), chunk.masses, np.zeros(len(chunk))])[
            random.random(len(chunk)) < kept
        ]
    if exits and column in exits.fields:
        has_left = exits.time >= snapshot.time if snapshot.traced == "backward" else exits.time <= snapshot.time
        rows = np.column_stack([exits.field(column), exits.masses, np.ones(len(exits))])
        yield rows[has_left & (random.random(len(exits)) < kept) & np.isfinite(exits.masses)]


def _distribution(snapshot: Snapshot, species: str, column: str) -> Distribution | None:
    kind, definition, quantity = _described(snapshot, species, column)
    values, masses, is_gone = np.concatenate([np.empty((0, 3)), *_values(snapshot, species, column)]).T
    if not (total := masses.sum()):
        return None
    has_value = np.isfinite(values) & ((values != 0) | (kind != "time"))
    values, masses, is_gone = (each[has_value] for each in (values * quantity.factor, masses / total, is_gone))
    empty = Distribution(
        species, column, definition, quantity, 1.0, math.nan, [math.nan] * 3, np.empty(0), np.empty(0), False
    )
    if not len(values):
        return empty
    order = np.argsort(values)
    low, *quantiles, high = values[order][
        np.searchsorted(masses[order].cumsum(), masses.sum() * np.array([1e-3, *_QUANTILES, 0.999]))
    ].tolist()
    mean = float(values @ masses if kind == "time" else np.average(values, weights=masses))
    found = replace(empty, never=max(0.0, 1 - masses.sum()), mean=mean, quantiles=quantiles)
    if high - low <= 1e-6 * abs(high):
        return found
    is_logarithmic = kind not in ("time", "first", "last") and low > 0 and high > 20 * low
    edges = (np.geomspace if is_logarithmic else np.linspace)(low, high, _BINS + 1)
    shares = [np.histogram(values.clip(low, high), edges, weights=masses * (is_gone == flag))[0] for flag in (0, 1)]
    return replace(found, edges=edges, shares=np.array(shares), is_logarithmic=is_logarithmic)


def tally_section(survey: Survey, distributions: list[Distribution]) -> Section:
    rows, pictures = [["Tally or peak", "Tracers", "Never", "Mean", "Median", "Central 68%"]], []
    for number, each in enumerate(distributions, start=1):
        low, median, high, mean = (number_text(v) if math.isfinite(v) else "–" for v in (*each.quantiles, each.mean))
        never = percent(each.never) if each.never > 1e-9 else "0%"
        rows.append([each.quantity.label, each.species, never, mean, median, f"{low} to {high}" if low != "–" else low])
        if len(each.edges):
            caption = f"{each.species}: {each.definition or each.column}."
            draw = partial(_histogram, each, "Came in later" if survey.is_backward else "Has left")
            pictures.append(Picture(f"{file_stem(number, each.column)}.png", caption, draw))
    introduction = (
        "By mass, over all tracers: those that are in the box at the end, and those that left it on the way. "
        "“Never” is the share that did not meet the condition, and the other columns are of the rest; but the mean "
        "of a time in a state is over all. Only that mean is free of the stride: with longer ones, more tracers get a "
        "little of the time."
    )
    if any(each.column.startswith("peak_") for each in distributions):
        introduction += " A peak grows the more finely a path is sampled."
    if survey.gas and survey.gas.snapshot.redshift is not None:
        introduction += " Densities, pressures and velocities are comoving."
    introduction += f" {ESTIMATES}" * survey.is_estimated
    return Section("Tallies and peaks", introduction, pictures, rows if distributions else ())


@styled
def _histogram(distribution: Distribution, gone: str) -> Figure:
    figure, (plot,) = panels(1, (3.4, 2.5))
    inside, left = 100 * distribution.shares
    plot.stairs(inside, distribution.edges, fill=True, color=SERIES_COLOURS[0], label="In the box")
    if left.any():
        plot.stairs(inside + left, distribution.edges, baseline=inside, fill=True, color=SERIES_COLOURS[4], label=gone)
        plot.legend(handlelength=1)
    plot.set(xlabel=plain_text(distribution.quantity.label, 40), ylabel="Share of the mass [%]")
    plot.set(xscale="log" if distribution.is_logarithmic else "linear")
    return figure
