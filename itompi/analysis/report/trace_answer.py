"""The answer of a trace, from its summary: how much of the gas came from where, and how far to trust that."""

from collections.abc import Iterator, Mapping
from typing import Any

from itompi.analysis.labels import time_text
from itompi.analysis.matching import holds
from itompi.analysis.report.parts import Answer
from itompi.analysis.report.survey import Survey
from itompi.analysis.report.wording import SAMPLING, capital, largest_shares, percent, radii
from itompi.wording import share_text

# The error to expect of a dye, below which a trace is good, and above which it is rough.
_GOOD, _ROUGH = 0.05, 0.1


def trace_answer(survey: Survey) -> Answer | None:
    trace = survey.trace
    if not isinstance(trace.get("elsewhere"), dict) or len(survey.snapshots) < 2:
        return None
    ends = (survey.snapshots[0], survey.snapshots[-1])[:: -1 if survey.is_backward else 1]
    near, far = map(time_text, ends)
    was, crossed, met = ("was", "came in", "came from") if survey.is_backward else ("is", "left", "went into")
    origins = _entries(trace, "origins")
    shares = {f"{was} in “{name}”": entry for name, entry in origins.items()}
    shares[f"{was} {'elsewhere ' * bool(origins)}in the box"] = trace["elsewhere"]
    shares |= {f"{crossed} through {face}": entry for face, entry in _entries(trace, "through_faces").items()}
    for name, entry in _entries(trace, "from_sources").items():
        shares[f"was {name}" if name.startswith("already ") else f"{met} “{name}”"] = entry
    shares = {phrase: entry for phrase, entry in shares.items() if entry.get("share") or "condition" in entry}
    numbers = {phrase: (entry.get("share") or 0.0, entry.get("error") or 0.0) for phrase, entry in shares.items()}

    subject = f"the gas with {trace['where']} at {near}" if trace.get("where") else f"the gas at {near}"
    if stars := trace.get("stars"):
        subject = f"the gas that made star{'s' * (len(stars) > 1)} {', '.join(map(str, stars))}"
    sentence = f"Of {subject}, followed {'back' if survey.is_backward else 'on'} to {far}, {largest_shares(numbers)}."
    if not origins:
        sentence += _sizes(survey, near, far)
    notes, table = [*trust_notes(trace)], []
    if len(shares) > 1:
        table = [["The share that", "By mass", *[f"Condition at {far}"] * bool(origins)]]
        table += [
            [capital(phrase), share_text(*numbers[phrase]), *[str(entry.get("condition", ""))] * bool(origins)]
            for phrase, entry in shares.items()
        ]
        overlap = " Origins overlap, so the shares add up to over 100%." * (sum(s for s, _ in numbers.values()) > 1.001)
        notes.insert(0, SAMPLING + overlap)
    if not origins:
        notes.append(f"To split it by what it {was} at {far}, trace again with --origin NAME=CONDITION.")
    return Answer(sentence, table, notes)


def _sizes(survey: Survey, near: str, far: str) -> str:
    """How far the selection is spread at the two ends."""
    start, end = (survey.snapshots[0], survey.snapshots[-1])[:: -1 if survey.is_backward else 1]
    name = next((name for name, species in end.species.items() if not species.follows_all_gas), None)
    if not name or not (then := radii(end, name)):
        return ""
    now = holds(start, name) and not survey.trace.get("stars") and radii(start, name)
    against = f", against {now[0]} at {near}" if now else ""
    return f" At {far}, half of it {'lay' if survey.is_backward else 'lies'} within {then[0]} of its centre{against}."


def _entries(trace: Mapping[str, Any], key: str) -> dict[str, dict[str, Any]]:
    entries = trace.get(key)
    return {name: each for name, each in entries.items() if isinstance(each, dict)} if isinstance(entries, dict) else {}


def trust_notes(trace: Mapping[str, Any]) -> Iterator[str]:
    """What the sampling error leaves out."""
    checks = {dye: each for dye, each in _entries(trace, "dye_check").items() if isinstance(each.get("error"), float)}
    if isinstance(expected := trace.get("expected_error"), float):
        worst = max([expected, *(check["error"] for check in checks.values())])
        yield (
            f"Trust: {'good' if worst < _GOOD else 'fair' if worst <= _ROUGH else 'rough'}. The gas between snapshots "
            f"is an estimate. Expect a dye error of about {expected:.2f}: a cell's share of any origin may be off by "
            "that much."
        )
    for dye, check in checks.items():
        share = check.get("share") or 1
        part = f", in the {percent(share)} of the gas that could be checked" if share < 0.995 else ""
        yield f"Against the source's own {dye}, the dye error is {check['error']:.3f}{part}."
