"""Measurements on a run's files. Particles are read in chunks; neither MPI nor the compiler is needed."""

from itompi.analysis.binning.maps import gas_map, movie, profile, share_map
from itompi.analysis.binning.origins import mixing_map, origin_map
from itompi.analysis.binning.phases import phase_diagram
from itompi.analysis.binning.selections import selection_map
from itompi.analysis.binning.shares import region_shares
from itompi.analysis.comparison import (
    chi_squared_per_cell,
    column_density,
    column_ratio,
    joint_histogram,
    log_ratio_pdf,
    poisson_envelope,
)
from itompi.analysis.deposition import deposit, deposit_counts
from itompi.analysis.dyes import dye_error, tracer_dye
from itompi.analysis.green import diffused_top_hat, green_function, upwind_diffusivity
from itompi.analysis.lagrangian import mean_square_displacement, pair_separation, velocity_autocorrelation
from itompi.analysis.plotting import plot
from itompi.analysis.selection import find, gas_at, select
from itompi.analysis.significance import homogeneity_test, width, z_test
from itompi.analysis.spectra import power_spectrum, spectral_error
from itompi.analysis.transporting import transport

__all__ = [
    "chi_squared_per_cell",
    "column_density",
    "column_ratio",
    "deposit",
    "deposit_counts",
    "diffused_top_hat",
    "dye_error",
    "find",
    "gas_at",
    "gas_map",
    "green_function",
    "homogeneity_test",
    "joint_histogram",
    "log_ratio_pdf",
    "mean_square_displacement",
    "mixing_map",
    "movie",
    "origin_map",
    "pair_separation",
    "phase_diagram",
    "plot",
    "poisson_envelope",
    "power_spectrum",
    "profile",
    "region_shares",
    "select",
    "selection_map",
    "share_map",
    "spectral_error",
    "tracer_dye",
    "transport",
    "upwind_diffusivity",
    "velocity_autocorrelation",
    "width",
    "z_test",
]
