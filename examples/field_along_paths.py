"""Does the field grow as gas is squeezed?

Runs Mach-10 turbulence at beta = 1 and follows field strength against density along tracers' paths. Gas that is
squeezed across the field has B ∝ ρ, and gas that slides along it keeps its B. About a minute at the default size.

    python examples/field_along_paths.py [CELLS]        # or under mpiexec
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

import itompi

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 48
tracers = {"method": "flux", "count": 2000, "paths": {"count": 2000, "fields": ["density", "magnetic"]}}
settings = {
    "grid.cells": [cells] * 3,
    "initial.magnetic": [0.0, 0.0, 2**0.5],
    "tracers.gas": tracers,
    "output.directory": "field-along-paths",
}
simulation = itompi.Simulation(itompi.Case.load("mhd-turbulence", settings), overwrite=True)
simulation.run()

if simulation.planes.start == 0:  # one rank draws
    paths = itompi.load_paths("field-along-paths/paths_gas.h5")
    density = np.log10(paths.field("density"))
    strength = 0.5 * np.log10(sum(paths.field(f"magnetic_{axis}") ** 2 for axis in "xyz"))
    # Each parcel's own changes, from one sample to the next.
    squeeze, growth = np.diff(density, axis=0).ravel(), np.diff(strength, axis=0).ravel()
    exponent = squeeze @ growth / (squeeze @ squeeze)

    figure, axes = plt.subplots(figsize=(6, 4.5), layout="constrained")
    image = axes.hist2d(density.ravel(), strength.ravel(), 60, cmap="Greys", norm=LogNorm())[-1]
    for tracer in np.argsort(density.max(axis=0))[-4:]:
        axes.plot(density[:, tracer], strength[:, tracer], linewidth=1)
    axes.set(xlabel=r"$\log_{10}\rho$", ylabel=r"$\log_{10}|B|$", title="All samples, and the four densest parcels")
    figure.colorbar(image, label="samples")
    figure.savefig("field-along-paths/field.png", dpi=130)
    print(f"Along a path, B goes as density to the power {exponent:.2f}; see field-along-paths/field.png")
