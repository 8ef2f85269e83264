"""One sentence on how far a species can be trusted."""

import math
from dataclasses import dataclass

from itompi.analysis.comparison import CellChiSquared
from itompi.analysis.report.survey import SpeciesSurvey
from itompi.analysis.report.wording import percent

# An excess of χ²/cell counts as bias beyond this many standard errors.
_SIGNIFICANT = 4
# From this r.m.s. bias on, a cell's tracers say little about its gas.
_SEVERE_BIAS = 0.3


@dataclass(frozen=True)
class Verdict:
    kind: str
    sentence: str


def judge(species: SpeciesSurvey) -> Verdict:
    if species.count == 0:
        return Verdict("empty", "It has no tracers in the latest snapshot, so there is nothing to judge.")
    if not species.follows_all_gas:
        return Verdict(
            "not-applicable",
            "It was not seeded by mass over the whole box, so the comparison with the gas does not apply.",
        )
    if species.chi_squared is None:
        return Verdict("unreadable", "Its tracers could not be measured: see the problems listed above.")
    if not species.has_moved:
        return Verdict("unmoved", "The only snapshot shows it as seeded, so it cannot be judged yet.")
    return _judge_counts(species.chi_squared)


def _judge_counts(measured: CellChiSquared) -> Verdict:
    margin = _SIGNIFICANT * measured.standard_error
    noise = percent(1 / math.sqrt(measured.mean_count))
    if measured.value > 1 + margin:
        advice = (
            "do not use it to measure densities or masses"
            if measured.bias >= _SEVERE_BIAS
            else "trust its density no more closely than that"
        )
        return Verdict(
            "biased",
            f"Its density in a cell is off the gas's by about {percent(measured.bias)} (r.m.s.) beyond "
            f"counting noise of {noise}, and more tracers would not cure it: {advice}.",
        )
    if measured.value < 1 - margin:
        # The noise is below Poisson by an unknown amount, so only the total error is known.
        scatter = percent(math.sqrt(measured.value / measured.mean_count))
        return Verdict(
            "below-noise",
            f"It follows the gas to {scatter} (r.m.s.) in a cell, bias included, which is closer than a "
            f"random sample's {noise} because it keeps some of its even seeding.",
        )
    detectable = percent(math.sqrt(margin / measured.mean_count))
    return Verdict(
        "noise",
        f"It follows the gas as closely as a random sample would, to {noise} in a cell of mean mass; "
        f"a bias of about {detectable} on top of that noise would have shown.",
    )
