"""The tables, as Markdown, from the plain values of `results.json`."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from itompi.reproduce.looks import NAMES
from itompi.reproduce.mixing_cases import DYES, STUDIES

_VARIANTS = {
    "classical-euler": "Classical",
    "classical-midpoint": "Classical, midpoint",
    "classical-weighted": "Classical, mass-weighted",
    "classical-midpoint-weighted": "Classical, midpoint and mass-weighted",
    "sgs-ito-euler": "SGS-Itô",
    "sgs-ito-midpoint-weighted": "SGS-Itô, midpoint and mass-weighted",
    "drift-only": "Itô drift, no kick",
}
_STATISTICS = {
    "mean_cic": "μ, CIC",
    "sigma_cic": "σ, CIC",
    "slope_cic": "Slope, CIC",
    "r_squared_cic": "R², CIC",
    "r_squared_one_to_one_cic": "R²₁:₁, CIC",
    "sigma_cell": "σ, counts",
    "chi_squared_per_cell": "χ²/cell",
}
_POWER = {"smallest_scale_power_cic": "Power over the gas's in the last shell, CIC"}


def render_tables(results: dict[str, Any]) -> str:
    note = f"Size: {results['size']}."
    if results["size"] != "full":
        note += " Values that depend on the number of cells or tracers are not expected to match the paper's."
    heading = f"# The tests of Moseley, Teyssier & Abel (2026)\n\n{note} CIC is cloud-in-cell deposition.\n"
    studies = _studies(results["variants"], results["covariance"])
    tables = [*_pulse(results["pulse"]), *_turbulence(results["turbulence"]), *studies, mixing_table(results["mixing"])]
    return "\n".join([heading, *tables, scheme_table(results["schemes"]), source_table(results["sources"])])


def _table(title: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ("| " + " | ".join(cells) + " |" for cells in (head, ["---"] * len(head), *rows))
    return f"## {title}\n\n" + "\n".join(lines) + "\n"


def _pair(test: dict[str, Any]) -> str:
    return ", ".join(NAMES[method] for method in test["pair"])


def _z(test: dict[str, float]) -> list[str]:
    return [f"{test['difference']:+.2e}", f"{test['z']:.2f}", f"{test['p_value']:.2g}"]


def _chi_squared(test: dict[str, float]) -> list[str]:
    return [f"{test['reduced']:.2f}", f"{test['p_value']:.2g}"]


def _pulse(pulse: dict[str, Any]) -> Iterator[str]:
    yield _table(
        "Z-tests of the sheet's width",
        ["Pair", "Δσ", "Z", "p", "Paper's Δσ", "Paper's Z", "Paper's p"],
        ([_pair(test), *_z(test), *_z(test["paper"])] for test in pulse["z_tests"]),
    )
    yield _table(
        "χ² homogeneity tests",
        ["Tracers", "Pair", "df", "χ²/df, CIC", "p", "Paper's χ²/df", "Paper's p", "χ²/df, counts", "p"],
        (
            [test["tracers"], _pair(test), str(test["cic"]["degrees_of_freedom"])]
            + [cell for view in ("cic", "paper", "cell") for cell in _chi_squared(test[view])]
            for test in pulse["chi_squared_tests"]
        ),
    )
    yield _table(
        f"The sheet after one period (analytic width {pulse['analytic_sheet_width']:.5f})",
        ["Method", "Tracers", "Width σ", "Standard error"],
        (
            [NAMES[method], f"{sheet['count']:,}", f"{sheet['sigma']:.5f}", f"{sheet['standard_error']:.1e}"]
            for method, sheet in pulse["sheet"].items()
        ),
    )
    yield _table(
        "Largest relative error of the pulse's density",
        ["Scheme", "Method", "Tracers", "CIC", "Counts"],
        (
            [scheme, NAMES[method], f"{found['count']:,}"]
            + [f"{found[f'largest_error_{kernel}']:.2%}" for kernel in ("cic", "cell")]
            for scheme in ("Godunov", "MonCen")
            for method, found in pulse[scheme.lower()].items()
        ),
    )


def _statistics(found: dict[str, float]) -> list[str]:
    return [*(f"{found[key]:z.3f}" for key in _STATISTICS), f"{found['bias']:.1%}"]


def _turbulence(turbulence: dict[str, Any]) -> Iterator[str]:
    printed = {method: f"{value:.2f}" for method, value in turbulence["paper_one_to_one"].items()}
    yield _table(
        f"Turbulence at {turbulence['cells']}³",
        ["Method", *_STATISTICS.values(), "Bias", "Paper's R²₁:₁"],
        ([NAMES[name], *_statistics(found), printed.get(name, "")] for name, found in turbulence["species"].items()),
    )
    readings = turbulence["one_to_one_readings"]
    yield _table(
        "Readings of R²₁:₁",
        ["Reading", *(NAMES[name] for name in readings)],
        [
            ["the paper", *(printed.get(name, "") for name in readings)],
            *([way, *(f"{each[way]:.3f}" for each in readings.values())] for way in readings["classical"]),
        ],
    )


def _studies(variants: dict[str, Any], covariance: dict[str, Any]) -> Iterator[str]:
    yield _table(
        f"Other ways to advect, at {variants['cells']}³",
        ["Method", *_STATISTICS.values(), "Bias"],
        ([_VARIANTS[name], *_statistics(found)] for name, found in variants["species"].items()),
    )
    yield _table(
        f"Itô-3 with the full covariance, at {covariance['cells']}³",
        ["Statistic", "Diagonal", "Full", "Change", "Scatter between seeds"],
        (
            [
                (_STATISTICS | _POWER)[key],
                *(f"{found[kind]:.4f}" for kind in ("diagonal", "full")),
                f"{found['change']:+.2%} ± {found['standard_error']:.2%}",
                f"{found['scatter']:.2%}",
            ]
            for key, found in covariance["statistics"].items()
        ),
    )


def mixing_table(mixing: dict[str, Any]) -> str:
    rows = []
    for name, run in mixing.items():
        flow = f"{STUDIES[name].title}, {' × '.join(map(str, run['cells']))}, step {run['steps']}"
        yardstick = sum(run["species"]["ito3"]["dye_errors"].values())
        for species, found in run["species"].items():
            errors = [found["dye_errors"][dye] for dye in DYES]
            rows.append(
                [
                    flow + " (fitted)" * STUDIES[name].is_fitted,
                    NAMES.get(species, f"Flux-Itô, {species.replace('-', ' ')}"),
                    *(f"{error:.3f}" for error in errors),
                    f"{sum(errors) / yardstick:.2f}" if yardstick else "",
                    f"{found['chi_squared_per_cell']:.2f}",
                    f"{found['steps_per_move']:.1f}",
                ]
            )
    head = ["Flow", "Method", *(f"Dye error, {dye}" for dye in DYES), "Sum over Itô-3's", "χ²/cell", "Steps a move"]
    return _table("Mixing against the solver's dye (not in the paper)", head, rows)


def scheme_table(schemes: dict[str, Any]) -> str:
    papers = schemes["paper"]["velocity_power"]
    octaves = [f"Power, k from {2**n}" for n in range(len(papers))]
    return _table(
        "Each scheme on Mach-15 turbulence, with the velocity's power over that of the paper's scheme",
        ["Scheme", "σ of ln ρ", "Thinnest 0.1%", "Densest 0.1%", *octaves],
        (
            [name, *(f"{found[key]:.3g}" for key in ("sigma_log_density", "thinnest", "densest"))]
            + [f"{ours / theirs:.2f}" for ours, theirs in zip(found["velocity_power"], papers, strict=True)]
            for name, found in schemes.items()
        ),
    )


def source_table(studies: dict[str, Any]) -> str:
    rows = ([found["title"], f"{found['cells']}³", f"{found['ratio']:.3f}"] for found in studies.values())
    return _table("Sinks and injections", ["Test", "Cells", "Measured over expected"], rows)
