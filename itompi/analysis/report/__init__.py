"""One self-contained page on a run, finished or not."""

import base64
import json
import os
from pathlib import Path

from itompi.analysis.figures import save
from itompi.analysis.report.budget import budget_section
from itompi.analysis.report.page import Contents, render_page
from itompi.analysis.report.questions import answers_of
from itompi.analysis.report.statistics import as_statistics
from itompi.analysis.report.story import measure_story
from itompi.analysis.report.story_sections import dye_section, selection_section, story_sections
from itompi.analysis.report.survey import survey_run
from itompi.analysis.report.tallies import measure_tallies, tally_section
from itompi.analysis.report.tracer_sections import path_section, validation_sections
from itompi.errors import InputError

__all__ = ["write_report"]


def write_report(directory: Path) -> Path:
    """Write `index.html`, its figures and `statistics.json` into `directory/report`; return the page."""
    directory = Path(directory).expanduser()
    output = directory / "report"
    _check_directories(directory, output)
    survey = survey_run(directory)
    story = measure_story(survey)
    answers, tallies = survey.attempt(answers_of, survey) or [], measure_tallies(survey)
    budgets = [budget_section(survey, name) for name in ("mass", "energy")]
    opening, results, validation = (
        [section for section in group if section and (section.pictures or len(section.table) > 1)]
        for group in (
            [selection_section(story), *(answer.section for answer in answers)],
            [*story_sections(story), tally_section(survey, tallies), path_section(survey), *budgets],
            [dye_section(story), *validation_sections(survey)],
        )
    )
    contents = Contents(answers, opening, story.film, results, validation)
    try:
        output.mkdir(exist_ok=True)
        earlier = _earlier_figures(output)
        images = {}
        for picture in (picture for section in opening + results + validation for picture in section.pictures):
            path = save(picture.draw(), output / picture.file_name)
            images[picture.file_name] = base64.b64encode(path.read_bytes()).decode()
        statistics = as_statistics(survey, story, answers, tallies) | {"figures": list(images)}
        _write_whole(output / "statistics.json", json.dumps(statistics, indent=1, allow_nan=False) + "\n")
        _write_whole(output / "index.html", render_page(survey, contents, images))
        for stale in earlier:
            if stale.name not in images:
                stale.unlink()
    except OSError as error:
        raise InputError(f"The report cannot be written to {output}: {error.strerror or error}.") from error
    return output / "index.html"


def _check_directories(directory: Path, output: Path) -> None:
    if not os.path.isdir(directory):
        problem = "is not a directory" if os.path.exists(directory) else "does not exist"
        raise InputError(f"{directory} {problem}. Name the directory that a run wrote.")
    if os.path.exists(output) and not output.is_dir():
        raise InputError(f"{output} is a file, where the report needs a directory. Move it away.")
    if not os.access(output if os.path.exists(output) else directory, os.W_OK):
        raise InputError(f"The report cannot be written to {output}: permission denied.")


def _earlier_figures(output: Path) -> list[Path]:
    """The pictures that an earlier report made. Anything else in the directory is the user's."""
    try:
        listed = json.loads((output / "statistics.json").read_bytes())["figures"]
        return [path for path in output.glob("*.png") if path.name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _write_whole(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    partial.write_text(text, encoding="utf-8", errors="replace")
    partial.replace(path)
