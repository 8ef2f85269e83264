"""The report as HTML. Every piece of text passes through `escape`."""

import base64
import math
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib import resources
from typing import NamedTuple

from itompi.analysis.deposition import KERNELS
from itompi.analysis.figures import Style
from itompi.analysis.labels import time_text
from itompi.analysis.report.film import Film, film_html
from itompi.analysis.report.notices import notices, run_facts, trace_facts
from itompi.analysis.report.parts import Answer, Picture, Section
from itompi.analysis.report.survey import Survey
from itompi.analysis.report.tracer_sections import VIEW_NAMES, styles_of
from itompi.analysis.report.verdict import judge
from itompi.analysis.report.wording import percent
from itompi.grid import AXES
from itompi.version import VERSION

_TWO_VIEWS = (
    "Cloud-in-cell (CIC) deposition is the view of Moseley, Teyssier & Abel (2026). It smooths the noise of "
    "every species except Monte-Carlo tracers, which sit at cell centres. Counting per cell treats all "
    "alike, so use that view to compare methods. σ is the width of log₁₀(tracer/gas). χ²/cell is 1 for "
    "pure counting noise, and the bias is the r.m.s. error that its excess implies."
)
_PIXELS_PER_CSS_PIXEL = 1.5


class Contents(NamedTuple):
    """In the page's order."""

    answers: list[Answer]
    opening: list[Section]
    film: Film
    results: list[Section]
    validation: list[Section]


def render_page(survey: Survey, contents: Contents, images: Mapping[str, str]) -> str:
    """`images` holds each picture's PNG in base64, by file name."""
    title = escape(survey.directory.resolve().name)
    css, script = ((resources.files(__package__) / name).read_text("utf-8") for name in ("page.css", "film.js"))
    validation = [_species(survey), *(_section(each, images) for each in contents.validation), _homogeneity(survey)]
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title} · itompi report</title>\n<style>\n{css}</style>\n</head>\n<body>\n<main>",
        f"<h1>{title}</h1>",
        *map(_answer, contents.answers),
        *(f'<p class="notice">{escape(notice)}</p>' for notice in notices(survey)),
        *(_section(section, images) for section in contents.opening),
        film_html(contents.film),
        *(_section(section, images) for section in contents.results),
        _folded("The tracers, and how far to trust them" if survey.species else "Statistics", validation),
        _folded("About the trace" if survey.trace else "About the run", _about(survey)),
        f"<footer>Made by itompi {escape(VERSION)}. The numbers are in statistics.json.</footer>",
        f"</main>\n<script>\n{script}</script>\n</body>\n</html>\n",
    ]
    return "\n".join(filter(None, parts))


def _answer(answer: Answer) -> str:
    notes = "".join(f"<p>{escape(note)}</p>" for note in answer.notes)
    return (
        f'<section class="answer"><p class="sentence">{escape(answer.sentence)}</p>\n'
        f'<div class="beside">{_plain_table(answer.table)}<div class="notes">{notes}</div></div></section>'
    )


def _folded(title: str, parts: Iterable[str]) -> str:
    content = "\n".join(filter(None, parts))
    return content and f'<details class="part"><summary>{title}</summary>\n{content}\n</details>'


def _facts(facts: Mapping[str, str]) -> str:
    items = "".join(f"<div><dt>{name}</dt><dd>{escape(value)}</dd></div>" for name, value in facts.items())
    return items and f'<dl class="facts">{items}</dl>'


def _species(survey: Survey) -> str:
    if not survey.species:
        hint = "<code>itompi trace</code> can follow its gas after the fact."
        return f"<p>This run has no tracers. {hint}</p>"
    styles = styles_of(survey)
    verdicts, rows = [], []
    crossed = "joined the gas on the way" if survey.is_backward else "left the gas"
    for name, entry in survey.species.items():
        details = [entry.method, f"{entry.count:,} tracers", entry.exits and f"{entry.exits:,} {crossed}"]
        small = escape(" · ".join(str(detail) for detail in details if detail))
        verdict = judge(entry)
        verdicts.append(f"<dt>{_named(styles[name])} <small>{small}</small></dt>")
        verdicts.append(f"<dd>{escape(verdict.sentence)}</dd>")
        if (chi_squared := entry.chi_squared) and not entry.views:
            verdicts.append(f"<dd>χ² per cell is {chi_squared.value:.3f} ± {chi_squared.standard_error:.3f}.</dd>")
        elif chi_squared:
            cells = [f"{chi_squared.mean_count:,.{0 if chi_squared.mean_count >= 100 else 2}f}"]
            for view in (entry.views[kernel] for kernel in KERNELS):
                fit = view.joint
                cells += map(_fixed, (view.log_ratio.sigma, fit.slope, fit.r_squared, fit.r_squared_one_to_one))
            bias = percent(chi_squared.bias) if verdict.kind == "biased" else "not seen" if entry.has_moved else "–"
            cells += [f"{chi_squared.value:.3f} ± {chi_squared.standard_error:.3f}", bias]
            rows.append(_row(_named(styles[name]), cells))
    judged = f"<p>Judged at {escape(time_text(survey.gas.snapshot))}.</p>" if survey.gas else ""
    html = f'{judged}<dl class="verdicts">{"".join(verdicts)}</dl>'
    if not rows:
        return html
    fit_names = ["σ", "Slope", "R²", "R²<sub>1:1</sub>"]
    head = (
        f'<tr><td colspan="2"></td><th colspan="4" class="group">{VIEW_NAMES["cic"]}</th>'
        f'<th colspan="6" class="group">{VIEW_NAMES["cell"]}</th></tr>'
    ) + _header(["Species", "Mean count", *fit_names, *fit_names, "χ²/cell", "Bias"])
    return f"{html}\n{_table(head, rows)}\n<p>{escape(_TWO_VIEWS)}</p>"


def _homogeneity(survey: Survey) -> str:
    if not (survey.homogeneity and survey.gas):
        return ""
    styles = styles_of(survey)
    rows = [
        _row(
            f"{_named(styles[first])} and {_named(styles[second])}",
            [f"{test.reduced:.2f}", str(test.degrees_of_freedom), _probability(test.p_value)],
        )
        for (first, second), test in survey.homogeneity.items()
    ]
    return (
        "<h2>Species against each other</h2>\n<p>The χ² homogeneity test on the counts in slices along "
        f"{AXES[survey.gas.kept_axes[0]]}. A small p means that the two distributions differ.</p>\n"
        + _table(_header(["Pair", "χ²/df", "df", "p"]), rows)
    )


def _about(survey: Survey) -> Iterator[str]:
    yield from map(_facts, (run_facts(survey), trace_facts(survey)))
    if isinstance(notes := survey.trace.get("notes"), list):
        yield from (f"<p>{escape(str(note))}</p>" for note in notes)
    if isinstance(seconds := survey.summary.get("seconds"), dict) and seconds:
        rows = [
            [phase, f"{value:,.2f}" if isinstance(value, int | float) else str(value)]
            for phase, value in seconds.items()
        ]
        yield _plain_table([["Phase", "Seconds"], *rows])
    # A trace's case holds our solver's defaults, which say nothing of the gas that was traced.
    if survey.gas and survey.gas.snapshot.case and not survey.gas.snapshot.traced:
        yield f"<h2>Case file</h2><pre>{escape(survey.gas.snapshot.case)}</pre>"


def _section(section: Section, images: Mapping[str, str]) -> str:
    introduction = section.introduction and f"<p>{escape(section.introduction)}</p>\n"
    pictures = "\n".join(_figure(picture, images[picture.file_name]) for picture in section.pictures)
    table = _plain_table(section.table)
    return f'<h2>{escape(section.title)}</h2>\n{introduction}{table}<div class="figures">\n{pictures}\n</div>'


def _plain_table(rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    return _table(_header(map(escape, rows[0])), [_row(escape(first), rest) for first, *rest in rows[1:]])


def _figure(picture: Picture, image: str) -> str:
    # Showing every picture at one scale keeps the lettering the same size. A PNG's header has its width.
    (pixels,) = struct.unpack(">I", base64.b64decode(image[:32])[16:20])
    caption = escape(picture.caption)
    return (
        f'<figure style="--width:{pixels / _PIXELS_PER_CSS_PIXEL:.0f}px">'
        f'<div class="scroll"><img alt="{caption}" src="data:image/png;base64,{image}"></div>'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _named(style: Style) -> str:
    dashes = " ".join(f"{2 * length:g}" for length in style.dashes) or "none"
    line = f'<path d="M0 5H26" stroke="{style.colour}" stroke-width="4" stroke-dasharray="{dashes}"/>'
    return f'<svg width="26" height="10" aria-hidden="true">{line}</svg> <bdi>{escape(style.name)}</bdi>'


def _table(head: str, rows: list[str]) -> str:
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table></div>'


def _header(names: Iterable[str]) -> str:
    return "<tr>" + "".join(f'<th scope="col">{name}</th>' for name in names) + "</tr>"


def _row(heading: str, cells: Iterable[str]) -> str:
    return f'<tr><th scope="row">{heading}</th>' + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>"


def _fixed(value: float) -> str:
    return f"{value:z.3f}" if math.isfinite(value) else "–"


def _probability(value: float) -> str:
    return f"{value:.2g}" if value > 1e-300 else "< 1e-300"
