"""What a reader must know before trusting the pictures. All of it is plain text."""

from typing import Any

from itompi.analysis.labels import code_unit, time_text
from itompi.analysis.report.survey import Survey
from itompi.analysis.report.verdict import judge
from itompi.analysis.report.wording import percent
from itompi.io.reading import Snapshot
from itompi.io.reading.cells import cells_of

_UNFINISHED = {
    "running": "This run had not finished when the report was made: it is still going, or it was killed.",
    "stopped": "This run stopped early. It can be resumed.",
    "failed": "This run failed. The report shows the last state that it wrote.",
    None: "This run has no summary, so it may not have finished.",
}
_FLOOR_EFFECT = "They add no mass or energy, but do not trust the gas where they acted."
_TRACE_FACTS = {
    "direction": "Traced",
    "source": "Source",
    "code": "Code",
    "where": "Selection",
    "selected_cells": "Cells selected",
    "fluxes": "Fluxes",
    "flux_correction": "Flux correction, worst",
    "mass_change": "Change of mass, worst",
}
_TRACE_SHARES = ("flux_correction", "mass_change")


def notices(survey: Survey) -> list[str]:
    summary = survey.summary
    status = summary.get("status")
    unfinished = _UNFINISHED.get(status if isinstance(status, str) else None)
    if unfinished and (reason := summary.get("reason")):
        unfinished += f" The cause: {reason}"
    found = [unfinished] if unfinished else []
    warnings = summary.get("warnings") or []
    found += [f"Warning: {sentence}" for sentence in (warnings if isinstance(warnings, list) else [warnings])]
    # Face states alone are floored routinely in strong turbulence. The facts count them, with no alarm.
    if (floors := _applied_floors(survey)) and any(n for name, n in summary["floors"].items() if name != "face"):
        found.append(f"Floors were applied, counting each cell at each step: {floors}. {_FLOOR_EFFECT}")
    for name, entry in survey.species.items():
        if (verdict := judge(entry)).kind == "biased":
            found.append(f"The species “{name}” is biased. {verdict.sentence}")
    return found + [f"Left out: {problem}" for problem in survey.problems]


def run_facts(survey: Survey) -> dict[str, str]:
    facts: dict[str, Any] = {name.capitalize(): survey.summary.get(name) for name in ("status", "ranks", "threads")}
    if survey.snapshots:
        last = survey.snapshots[-1]
        active, units = slice(last.dimensionality), last.units
        length, time, mass = (code_unit("", name, units) for name in ("length", "time", "mass"))
        is_straight = last.domain.coordinates == "cartesian"
        facts |= {
            "Cells": " × ".join(map(str, last.cells[active])),
            "Leaves": _leaves(last),
            "Coordinates": None if is_straight else f"{last.domain.coordinates}: {', '.join(last.domain.axes[active])}",
            "Box": length.text(*last.size[active]) if is_straight else None,
            "Lowest corner": ", ".join(map(length.text, last.origin[active])) if any(last.origin) else None,
            "Code units": units and f"{length.unit}, {time.unit}, {mass.unit}",
            "Snapshots": len(survey.snapshots),
            "Last": time_text(last) + f", step {last.step:,}" * (not last.traced),
        }
    if isinstance(survey.summary.get("floors"), dict):
        facts["Floors applied"] = _applied_floors(survey) or "none"
    return {name: str(value) for name, value in facts.items() if value is not None}


def trace_facts(survey: Survey) -> dict[str, str]:
    """How a run of `itompi trace` was made, and how much its fluxes had to be corrected."""
    facts = {}
    for key, name in _TRACE_FACTS.items():
        value = survey.trace.get(key)
        if isinstance(value, int | float) and key in _TRACE_SHARES:
            facts[name] = percent(abs(value)) if abs(value) >= 5e-5 else f"{abs(value):.1g}"
        elif value is not None:
            facts[name] = f"{value:.2g}" if isinstance(value, float) else _counted(value)
    if isinstance(between := survey.trace.get("between"), dict) and isinstance(between.get("chosen"), dict):
        facts["Intervals estimated by"] = ", ".join(f"{name}: {count}" for name, count in between["chosen"].items())
    return facts


def _leaves(snapshot: Snapshot) -> str | None:
    if snapshot.leaves is None or not (leaves := cells_of(snapshot).leaves).finest_level:
        return None
    return f"{len(leaves):,}, of levels {leaves.level.min()} to {leaves.finest_level}"


def _applied_floors(survey: Survey) -> str:
    floors = survey.summary.get("floors")
    applied = floors.items() if isinstance(floors, dict) else ()
    names = {"face": "predicted face states"}
    return ", ".join(f"{names.get(name, name)} {_counted(count)}" for name, count in applied if count)


def _counted(value: object) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value)
