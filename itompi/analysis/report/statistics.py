"""The report's numbers as `statistics.json` holds them."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from itompi.analysis.report.budget import budget
from itompi.analysis.report.parts import Answer
from itompi.analysis.report.story import Story
from itompi.analysis.report.survey import GasSurvey, PathSurvey, SpeciesSurvey, Survey
from itompi.analysis.report.tallies import Distribution
from itompi.analysis.report.verdict import judge
from itompi.analysis.spectra import spectral_error
from itompi.analysis.views import View
from itompi.version import VERSION


def as_statistics(
    survey: Survey, story: Story, answers: Sequence[Answer] = (), tallies: Sequence[Distribution] = ()
) -> dict[str, Any]:
    """Plain values only, with null for whatever is undefined."""
    gas = survey.gas
    return _plain(
        {
            "format_version": 1,
            "itompi_version": VERSION,
            "run": survey.summary or None,
            "answers": [{"sentence": each.sentence, "table": each.table, "notes": each.notes} for each in answers],
            "tallies": [
                {"species": each.species, "field": each.column, "unit": each.quantity.unit, "never": each.never}
                | {"mean": each.mean, **dict(zip(("low", "median", "high"), each.quantiles, strict=True))}
                for each in tallies
            ],
            "snapshot": gas and _snapshot(gas),
            "gas": gas and gas.spectrum and {"wavenumber": gas.spectrum.wavenumber, "power": gas.spectrum.power},
            "species": {
                name: _species(entry, gas)
                | {"dye_error": {dye: match.error for (of, dye), match in story.dye_matches.items() if of == name}}
                for name, entry in survey.species.items()
            },
            "shares": {
                choice: {name: getattr(shares, name) for name in ("time", "species", "dyes", "entered")}
                for choice, shares in story.shares.items()
            },
            **{
                f"{name}_budget": {term: values[-1] for term, values in budget(survey.diagnostics, name).items()}
                for name in ("mass", "energy")
            },
            "homogeneity": [{"species": pair, **asdict(test)} for pair, test in survey.homogeneity.items()],
            "problems": survey.problems,
        }
    )


def _snapshot(gas: GasSurvey) -> dict[str, Any]:
    names = ("time", "step", "dimensionality", "cells", "size", "origin")
    units = gas.snapshot.units
    return {"file": gas.snapshot.path.name, "units": units and units._asdict()} | {
        name: getattr(gas.snapshot, name) for name in names
    }


def _species(entry: SpeciesSurvey, gas: GasSurvey | None) -> dict[str, Any]:
    verdict, chi_squared = judge(entry), entry.chi_squared
    return {
        "method": entry.method or None,
        "count": entry.count,
        "exits": entry.exits,
        "follows_all_gas": entry.follows_all_gas,
        "verdict": verdict.kind,
        "sentence": verdict.sentence,
        "mean_count": chi_squared and chi_squared.mean_count,
        "chi_squared_per_cell": chi_squared and chi_squared.value,
        "chi_squared_standard_error": chi_squared and chi_squared.standard_error,
        "bias": chi_squared and chi_squared.bias,
        "cic": _view(entry.views.get("cic"), gas),
        "cell": _view(entry.views.get("cell"), gas),
        "history": {"time": list(entry.history), "chi_squared_per_cell": list(entry.history.values())},
        "paths": entry.paths and _paths(entry.paths),
    }


def _view(view: View | None, gas: GasSurvey | None) -> dict[str, Any] | None:
    if view is None or gas is None or gas.spectrum is None:
        return None
    return {
        "slope": view.joint.slope,
        "r_squared": view.joint.r_squared,
        "r_squared_one_to_one": view.joint.r_squared_one_to_one,
        "log_ratio_mean": view.log_ratio.mean,
        "log_ratio_sigma": view.log_ratio.sigma,
        "empty_cell_fraction": view.log_ratio.empty_fraction,
        "power": view.spectrum.power,
        "power_error": spectral_error(view.spectrum, gas.spectrum),
    }


def _paths(measured: PathSurvey) -> dict[str, Any]:
    return {
        "count": len(measured.paths.ids),
        "fields": measured.paths.fields,
        "lag": measured.displacement.lag,
        "mean_square_displacement": measured.displacement.value,
        "mean_square_pair_separation": measured.separation.value,
        "velocity_autocorrelation": measured.correlation and measured.correlation.value,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
