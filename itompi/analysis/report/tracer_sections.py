"""The report's sections on paths, on the tracers' statistics and on the run's diagnostics."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from itompi.analysis import figures
from itompi.analysis.deposition import KERNELS, Kernel
from itompi.analysis.figures import GAS, Style
from itompi.analysis.labels import code_unit
from itompi.analysis.report.parts import ESTIMATES, Picture, Section, file_stem
from itompi.analysis.report.survey import GasSurvey, Survey
from itompi.analysis.spectra import Spectrum
from itompi.analysis.views import View
from itompi.grid import AXES

VIEW_NAMES = {"cic": "Cloud-in-cell", "cell": "Per cell"}

_Views = dict[Kernel, dict[Style, View]]


def styles_of(survey: Survey) -> dict[str, Style]:
    methods = {name: entry.method for name, entry in survey.species.items()}
    return figures.species_styles(methods, show_methods=True)


def validation_sections(survey: Survey) -> list[Section]:
    styles, found = styles_of(survey), []
    compared = {styles[name]: entry.views for name, entry in survey.species.items() if entry.views}
    if (gas := survey.gas) and gas.spectrum and (compared or not gas.snapshot.traced):
        views = {kernel: {style: each[kernel] for style, each in compared.items()} for kernel in KERNELS}
        others = {styles[name]: e.column for name, e in survey.species.items() if e.column is not None}
        found.append(_densities(gas, views, others))
        if compared:
            found += [_joint_histograms(views), _log_ratios(views)]
        found.append(_spectra(gas.spectrum, views))
    return [*found, Section("Diagnostics", "", list(_over_time(survey, styles)))]


def path_section(survey: Survey) -> Section:
    return Section("Paths and histories", ESTIMATES * survey.is_estimated, list(_paths(survey, styles_of(survey))))


def _densities(gas: GasSurvey, views: _Views, others: dict[Style, np.ndarray]) -> Section:
    snapshot, kept = gas.snapshot, gas.kept_axes
    size, origin = [snapshot.size[axis] for axis in kept], [snapshot.origin[axis] for axis in kept]
    axes = [code_unit(AXES[axis], "length", snapshot.units).label for axis in kept]
    hidden = " and ".join(AXES[axis] for axis in range(snapshot.dimensionality) if axis not in kept)
    symbol = r"\Sigma" if hidden else r"\rho"
    pictures = []

    def add(name: str, caption: str, function: Callable[..., Figure], *data: object) -> None:
        layout = (size[0], axes[0], origin[0]) if len(kept) == 1 else (size, axes, symbol, origin)
        pictures.append(Picture(f"{name}.png", caption, partial(function, *data, *layout)))

    for kernel, measured in views.items():
        columns = {style: view.column for style, view in measured.items()}
        if not columns and kernel != KERNELS[0]:
            break
        name = f"density_{kernel}" if columns else "density_gas"
        caption = f"{VIEW_NAMES[kernel]}: gas and tracers." if columns else "The gas."
        if len(kept) == 1:
            add(name, caption, figures.profiles, columns, gas.column)
            continue
        add(name, caption, figures.column_maps, {GAS: gas.column} | columns)
        if columns:
            ratios = {style: column / gas.column for style, column in columns.items()}
            caption = f"{VIEW_NAMES[kernel]}: tracers over gas. Red is too many tracers, blue too few."
            add(f"ratio_{kernel}", caption, figures.column_ratio_maps, ratios)
    if others:
        caption = "Species that sample only part of the gas, or not by mass (cloud-in-cell)."
        if len(kept) == 1:
            add("density_other_species", caption, figures.profiles, others, None)
        else:
            add("density_other_species", caption, figures.column_maps, others)
    introduction = f"Densities, averaged along {hidden}, over their means." if hidden else "Densities over their means."
    if len(kept) == 2 and (others or views["cic"]):
        introduction += " Grey marks places without a tracer."
    return Section(
        "Where the gas and tracers are" if others or views["cic"] else "Where the gas is", introduction, pictures
    )


def _joint_histograms(views: _Views) -> Section:
    pictures = []
    for kernel, measured in views.items():
        histograms = {style: view.joint for style, view in measured.items()}
        counts = {style: view.mean_count for style, view in measured.items()}
        draw = partial(figures.joint_histograms, histograms, counts)
        pictures.append(Picture(f"joint_{kernel}.png", f"{VIEW_NAMES[kernel]}: joint histograms.", draw))
    return Section(
        "Tracer density against gas density",
        "Perfect tracers lie on the 1:1 line. Counted per cell, a random sample of the gas keeps 90% of "
        "cells between the dashed lines and 99.9% between the dotted ones. Fits are weighted by gas mass.",
        pictures,
    )


def _log_ratios(views: _Views) -> Section:
    pictures = [
        Picture(
            f"log_ratio_{kernel}.png",
            f"{VIEW_NAMES[kernel]}: distribution of the log ratio.",
            partial(figures.log_ratio_pdfs, {style: view.log_ratio for style, view in measured.items()}),
        )
        for kernel, measured in views.items()
    ]
    return Section("Scatter about the gas", "Narrower is better. Cells without a tracer are left out.", pictures)


def _spectra(gas: Spectrum, views: _Views) -> Section:
    introduction = "Power of the overdensity, averaged over shells; L is the longest side of the box."
    if not views["cic"]:
        draw = partial(figures.power_spectra, {}, gas)
        return Section("Power spectrum", introduction, [Picture("spectrum_gas.png", "The gas.", draw)])
    pictures = [
        Picture(
            f"{name}_{kernel}.png",
            f"{VIEW_NAMES[kernel]}: {caption}.",
            partial(function, {style: view.spectrum for style, view in measured.items()}, gas),
        )
        for name, caption, function in (
            ("spectra", "power spectra", figures.power_spectra),
            ("spectral_errors", "relative error of the power", figures.spectral_errors),
        )
        for kernel, measured in views.items()
    ]
    introduction += " Counting noise adds power at small scales, and cloud-in-cell smoothing removes some."
    return Section("Power spectra", introduction, pictures)


def _over_time(survey: Survey, styles: dict[str, Style]) -> Iterator[Picture]:
    clock = code_unit("Time", "time", survey.gas.snapshot.units if survey.gas else None).label
    if survey.diagnostics and not survey.is_estimated:
        draw = partial(figures.diagnostics_history, survey.diagnostics, styles, clock)
        caption = "The run's diagnostics, in code units. A step may be shortened to land on a snapshot's time."
        yield Picture("diagnostics.png", caption, draw)
    histories = {
        styles[name]: (np.array(list(entry.history)), np.array(list(entry.history.values())))
        for name, entry in survey.species.items()
        if entry.history
    }
    if any(len(times) > 1 for times, _ in histories.values()):
        caption = "χ² per cell. Tracers are seeded more evenly than at random, so it may start below 1."
        yield Picture("chi_squared.png", caption, partial(figures.chi_squared_history, histories, clock))


def _paths(survey: Survey, styles: dict[str, Style]) -> Iterator[Picture]:
    recorded = {styles[name]: entry.paths for name, entry in survey.species.items() if entry.paths}
    for number, (style, measured) in enumerate(recorded.items(), start=1):
        stem = file_stem(number, style.name)
        paths = measured.paths
        caption = f"{style.name}: up to eight of its {len(paths.ids):,} paths, unwrapped."
        if paths.dimensionality > 1:
            caption += " Dots mark their starts, and the dotted line is the edge of the mesh."
        yield Picture(f"paths_{stem}.png", caption, partial(figures.trajectories, paths, style))
        if paths.fields:
            caption = f"{style.name}: the gas along its paths. Median, central 68% and, in grey, single tracers."
            first, stop = paths.spans.T
            if np.ptp(first) and not survey.is_backward:
                paths = paths.select(paths.ids[first == first[first < stop].min()])
                caption += " Tracers that came later are left out."
            if np.ptp(paths.spans, axis=0).any():
                caption += " While one is not in the box it keeps its nearest value, so the same tracers always count."
            yield Picture(f"histories_{stem}.png", caption, partial(figures.path_histories, paths, style))
    if recorded and not survey.trace:
        draw = partial(
            figures.path_statistics,
            {style: each.displacement for style, each in recorded.items()},
            {style: each.separation for style, each in recorded.items()},
            {style: each.correlation for style, each in recorded.items() if each.correlation},
        )
        caption = "In code units, from each species' first sample. Pairs are nearest recorded neighbours at that time."
        if any(each.displacement.count[-1] < each.displacement.count[0] for each in recorded.values()):
            caption += " Tracers drop out as they leave, so late values are of the survivors alone."
        if any(each.correlation and not each.paths.interpolated for each in recorded.values()):
            caption += " Velocities were recorded without paths.interpolate, so short lags show jumps between cells."
        yield Picture("path_statistics.png", caption, draw)
