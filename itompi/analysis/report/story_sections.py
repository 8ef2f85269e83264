"""The report's sections on the gas and where it came from, which show what `story` has measured."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from itompi.analysis.binning.maps import Map
from itompi.analysis.binning.origins import OriginMap
from itompi.analysis.binning.selections import SelectionMap
from itompi.analysis.binning.shares import Shares
from itompi.analysis.binning.tracks import Tracks
from itompi.analysis.figures import styled
from itompi.analysis.figures.colouring import Scale, height_over_width, scale_of
from itompi.analysis.figures.pictures import draw, draw_map
from itompi.analysis.labels import time_text
from itompi.analysis.report.parts import Picture, Section, file_stem
from itompi.analysis.report.story import DENSE_SHARE, Origins, Story
from itompi.analysis.report.wording import percent
from itompi.analysis.settings import is_repeated, open_faces
from itompi.io.reading import Snapshot

# Of the axes, in inches. Three square maps, with their lettering, fill a row of the page.
_MAP_SIDE, _WIDEST, _TALLEST, _PLOT = 2.3, 4.1, 4.6, (2.6, 2.2)
_ZOOMS: dict[type, float] = {SelectionMap: 1.35, Tracks: 1.9}
_FLAT = 0.02  # of the highest share: curves that change by less are not worth drawing
SHARE_OVER_GREY = "Maps show its share of the gas at each place in blue, over the density of all the gas in grey."
_MIXING_NOTES = {
    "flux": "Flux tracers do not mix, so this is stirring on scales under a pixel.",
    "classical": "Classical tracers do not mix, so this is stirring on scales under a pixel.",
    **dict.fromkeys(("ito2", "ito3", "monte-carlo"), "These tracers mix more than a second-order solver does."),
}


def selection_section(story: Story) -> Section:
    if not story.selection:
        return Section("", "", [])
    far, *near = story.selection
    time, is_backward = time_text(far.share.plane.snapshot), far.share.plane.snapshot.traced == "backward"
    caption = f"Where it {'was' if is_backward else 'is'} at {time}."
    if not np.nansum(far.share.values):
        caption = f"None of it {'was' if is_backward else 'is'} in the box at {time}."
    pictures = [picture_of("selection_then", caption, far)]
    if story.tracks:
        pictures.insert(0, tracks_picture("selection_tracks", story.tracks))
    for each in near:
        caption = f"The gas that was selected at {time_text(each.share.plane.snapshot)}."
        pictures.append(picture_of("selection_now", caption, each))
    return Section(f"Where the selected gas {'came from' if is_backward else 'went'}", SHARE_OVER_GREY, pictures)


def tracks_picture(stem: str, tracks: Tracks) -> Picture:
    time = time_text(tracks.density.plane.snapshot)
    return picture_of(
        stem, f"Some of its tracers, joined from snapshot to snapshot, over the density at {time}.", tracks
    )


def story_sections(story: Story) -> list[Section]:
    dyes = [
        picture_of(f"dye_{file_stem(number, name)}", f"The dye “{name}”, as a share of the mass.", each)
        for number, (name, each) in enumerate(story.dyes.items(), start=1)
    ]
    profiles = [picture_of(f"profile_{each.kind}", f"{each.quantity.name}.", each) for each in story.profiles]
    state = []
    if story.phases:
        state.append(picture_of("phases", "The mass by density and temperature, in the last snapshot.", story.phases))
    if story.magnetic:
        lines = ", with the lines of its part in this plane" if story.magnetic.vectors is not None else ""
        state.append(picture_of("magnetic", f"The magnetic field's strength{lines}.", story.magnetic))
    return [
        *(_origins(number, each) for number, each in enumerate(story.origins, start=1)),
        _shares(story),
        Section("Profiles", "", profiles),
        Section("The gas at the end", "", dyes + state),
    ]


def dye_section(story: Story) -> Section:
    """The table has every dye, and the pictures the first."""
    rows = [
        [species, dye, f"{match.error:.3f}" if np.isfinite(match.error) else "–", percent(match.covered)]
        for (species, dye), match in story.dye_matches.items()
    ]
    pictures = []
    if rows:
        dye = rows[0][1]
        scale = scale_of([story.dyes[dye]])
        pictures = [picture_of("dye_solver", f"The solver's dye “{dye}”.", story.dyes[dye], scale)]
        for (species, name), match in story.dye_matches.items():
            if name == dye:
                caption = f"The same dye on “{species}”. Grey marks places without a labelled tracer."
                pictures.append(
                    picture_of(f"dye_on_{file_stem(len(pictures), species)}", caption, match.carried, scale)
                )
    introduction = (
        "Each tracer keeps the dye of the cell that it started in. The dye error is the r.m.s. difference, by mass, "
        "between the solver's dye and the mean of a cell's tracers, less their counting noise. It is 0 for tracers "
        "that mix as the solver does. It is measured in the cells with two or more tracers, all of known dye."
    )
    table = [["Species", "Dye", "Dye error", "Mass measured"], *rows]
    return Section("Mixing against the solver's dye", introduction, pictures, table)


def _origins(number: int, origins: Origins) -> Section:
    now, start, species = origins.now, origins.now.start, origins.now.species
    stem, is_flat = file_stem(number, species), len(now.plane.axes) == 1
    pictures = []
    if is_flat:
        introduction = f"Where the tracers of “{species}” that are at each place were at {time_text(start)}."
    else:
        introduction = (
            f"The tracers of “{species}” are painted by where they were at {time_text(start)}, in the first snapshot "
            "that holds them. Each place then shows the mean colour of its gas, so mixed gas turns grey."
        )
        pictures.append(picture_of(f"origin_key_{stem}", "The key: the gas as it was painted.", origins.then))
    caption = "Origin map: where the gas that is now at each place started."
    if (later := np.nansum(now.newcomers * now.mass) / (now.mass.sum() or 1)) > 5e-5:
        caption += f" {'Grey' if is_flat else 'Black'} marks {_newcomers(start, species)}: {percent(later)} here."
    if not is_flat and not start.species[species].follows_all_gas:
        caption += " The gas's density is in light grey behind."
    pictures.append(picture_of(f"origin_{stem}", caption, now))
    if origins.mixing:
        caption = "Mixing map: the start is cut into equal tiles, and 1 means that the gas here is all from one. "
        caption += _MIXING_NOTES.get(start.species[species].method, "")
        if not is_flat and np.isnan(origins.mixing.values).any():
            caption += " Grey has too few tracers."
        pictures.append(picture_of(f"mixing_{stem}", caption.strip(), origins.mixing))
    title = "Where the gas came from" if start.species[species].follows_all_gas else f"Origins within “{species}”"
    return Section(title, introduction, pictures)


def _newcomers(start: Snapshot, species: str) -> str:
    if not is_repeated(start, species):
        return (
            "gas that joined later" if "source" in start.species[species].fields else "gas that came in through a face"
        )
    return "later releases" + " or gas that came in" * (
        start.species[species].follows_all_gas and bool(open_faces(start))
    )


def _shares(story: Story) -> Section:
    captions = {"all": "Of all the gas in the box.", "densest": f"Of the densest {DENSE_SHARE:.0%} of the mass."}
    shown = {name: each for name, each in story.shares.items() if _changes(each) and not story.selection}
    introduction = "The share of the gas that came from each seeded region, dye or open face."
    if shown and any(is_repeated(story.film.snapshots[-1], name) for name in story.shares["all"].species):
        introduction += " A species that is released again and again counts gas once for each release that met it."
    pictures = [picture_of(f"shares_{name}", captions[name], each) for name, each in shown.items()]
    return Section("Shares over time", introduction, pictures)


def _changes(shares: Shares) -> bool:
    curves = [*shares.species.values(), *shares.dyes.values(), *shares.entered.values()]
    highest = max((np.fmax.reduce(curve, initial=0) for curve in curves), default=0)
    return any(np.fmax.reduce(curve) - np.fmin.reduce(curve) > _FLAT * highest for curve in curves)


def picture_of(stem: str, caption: str, picture: object, scale: Scale | None = None) -> Picture:
    return Picture(f"{stem}.png", caption, partial(_figure, picture, scale))


@styled
def _figure(picture: object, scale: Scale | None) -> Figure:
    """One axis that fills the figure. Saving adds the room that its lettering needs."""
    size = (4.2, 2.6) if isinstance(picture, Shares) else _PLOT
    mapped = picture.density if isinstance(picture, SelectionMap | Tracks) else picture
    if isinstance(mapped, Map | OriginMap) and len(mapped.plane.axes) == 2:
        shape = height_over_width(mapped.plane)
        zoom = _ZOOMS.get(type(picture), 1.0)
        widest = (_WIDEST if shape > 0.3 else 2 * _WIDEST) * (1.9 if isinstance(picture, Tracks) and shape > 0.3 else 1)
        width = min(zoom * _MAP_SIDE / shape**0.6, widest, max(_TALLEST, zoom * _MAP_SIDE) / shape)
        size = (width, width * shape)
    figure = Figure(figsize=size)
    ax = figure.add_axes((0, 0, 1, 1))
    if scale and isinstance(picture, Map):
        draw_map(picture, ax, scale)
    else:
        draw(picture, ax)
    ax.title.set_fontsize(9)
    if ax.images:
        for axis, inches in zip((ax.xaxis, ax.yaxis), size, strict=True):
            axis.set_major_locator(MaxNLocator(round(1.5 + 1.5 * inches), steps=[1, 2, 5, 10]))
    return figure
