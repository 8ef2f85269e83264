"""Figures for the report and for the paper's tests.

Each function takes measurements keyed by `Style` and returns a Figure; `save` writes it. None uses pyplot,
so no display is needed and the caller's matplotlib settings are left alone.
"""

from itompi.analysis.figures.distributions import (
    joint_histograms,
    log_ratio_pdfs,
    power_spectra,
    spectral_errors,
)
from itompi.analysis.figures.histories import (
    chi_squared_history,
    diagnostics_history,
    path_histories,
    path_statistics,
    sink_masses,
    trajectories,
)
from itompi.analysis.figures.maps import column_maps, column_ratio_maps, profiles
from itompi.analysis.figures.pictures import draw
from itompi.analysis.figures.selections import draw_selection
from itompi.analysis.figures.style import GAS, Style, legend, panels, save, species_styles, styled
from itompi.analysis.figures.tracks import draw_tracks

__all__ = [
    "GAS",
    "Style",
    "chi_squared_history",
    "column_maps",
    "column_ratio_maps",
    "diagnostics_history",
    "draw",
    "draw_selection",
    "draw_tracks",
    "joint_histograms",
    "legend",
    "log_ratio_pdfs",
    "panels",
    "path_histories",
    "path_statistics",
    "power_spectra",
    "profiles",
    "save",
    "sink_masses",
    "species_styles",
    "spectral_errors",
    "styled",
    "trajectories",
]
