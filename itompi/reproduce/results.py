"""From finished runs to the figures, `tables.md` and `results.json`."""

import json
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from itompi.analysis import figures
from itompi.analysis.deposition import KERNELS
from itompi.io.atomic import write_whole
from itompi.reproduce import pulse_figures, turbulence_figures
from itompi.reproduce.cases import TURBULENCE_METHODS
from itompi.reproduce.looks import STYLES
from itompi.reproduce.mixing import dye_beside_tracers, mixing_numbers
from itompi.reproduce.paper_numbers import covariance_numbers, pulse_numbers, turbulence_numbers, variant_numbers
from itompi.reproduce.pulse import Pulse, measure_pulse
from itompi.reproduce.schemes import scheme_numbers
from itompi.reproduce.sources import source_numbers
from itompi.reproduce.spacing import spacing_numbers
from itompi.reproduce.spacing_figure import error_against_spacing
from itompi.reproduce.tables import render_tables
from itompi.reproduce.turbulence import Turbulence, measure_turbulence
from itompi.version import VERSION

_HEADLINE_METHODS = ("classical", "monte-carlo", "ito3", "flux")


def write_results(output: Path, size: str) -> None:
    pulse = measure_pulse(output / "runs")
    turbulence, variants, samples = (
        measure_turbulence(output / "runs" / name)
        for name in ("turbulence", "turbulence-variants", "turbulence-covariance")
    )
    (output / "figures").mkdir(exist_ok=True)
    for name, figure in draw_all(pulse, turbulence, samples, output / "runs"):
        figures.save(figure, output / "figures" / f"{name}.png")
    results = {
        "format_version": 1,
        "itompi_version": VERSION,
        "size": size,
        "pulse": pulse_numbers(pulse),
        "turbulence": turbulence_numbers(turbulence),
        "variants": variant_numbers(variants),
        "covariance": covariance_numbers(samples),
        "mixing": mixing_numbers(output / "runs"),
        "schemes": scheme_numbers(output / "runs"),
        "spacing": spacing_numbers(output / "runs"),
        "sources": source_numbers(size, output / "runs"),
    }
    write_whole(output / "results.json", json.dumps(results, indent=1, allow_nan=False) + "\n")
    write_whole(output / "tables.md", render_tables(results))


def draw_all(pulse: Pulse, turbulence: Turbulence, samples: Turbulence, runs: Path) -> Iterator[tuple[str, Figure]]:
    yield "kick_shapes", pulse_figures.kick_shapes(pulse)
    yield "pulse_godunov", pulse_figures.godunov_pulse(pulse)
    yield "pulse_moncen", pulse_figures.moncen_pulse(pulse)
    yield "pulse_coefficients", pulse_figures.coefficients(pulse)
    yield "trajectories", pulse_figures.single_trajectories(pulse)
    yield "sheet", pulse_figures.sheet(pulse)
    for kernel in KERNELS:
        views = {STYLES[method]: turbulence.views[method][kernel] for method in TURBULENCE_METHODS}
        joint = {style: view.joint for style, view in views.items()}
        counts = {style: view.mean_count for style, view in views.items()}
        ratios = {style: view.log_ratio for style, view in views.items()}
        spectra = {style: view.spectrum for style, view in views.items()}
        yield f"columns_{kernel}", turbulence_figures.columns(turbulence, TURBULENCE_METHODS, kernel)
        yield f"joint_{kernel}", figures.joint_histograms(joint, counts)
        yield f"log_ratio_{kernel}", figures.log_ratio_pdfs(ratios)
        yield f"spectra_{kernel}", figures.power_spectra(spectra, turbulence.spectrum)
        yield f"spectral_errors_{kernel}", figures.spectral_errors(spectra, turbulence.spectrum)
    yield "covariance", turbulence_figures.covariance_spectra(samples)
    yield "headline", turbulence_figures.columns(turbulence, _HEADLINE_METHODS, "cell")
    yield "spacing", error_against_spacing(spacing_numbers(runs))
    yield "dye", dye_beside_tracers(runs)
