"""Where did the densest gas come from?

Runs decaying Mach-15 turbulence with flux tracers, picks those in the densest 0.1% of the cells at the
end, and draws where they were at the start. About a minute at the default size.

    python examples/densest_gas.py [CELLS]        # or under mpiexec
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

import itompi
from itompi import analysis

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 48
tracers = {"method": "flux", "per_cell": 4}
settings = {
    "grid.cells": [cells] * 3,
    "time.end": 0.05,
    "tracers.gas": tracers,
    "output.directory": "densest-gas",
}
simulation = itompi.Simulation(itompi.Case.load("turbulence", settings), overwrite=True)
simulation.run()

if simulation.planes.start == 0:  # one rank draws
    first, last = itompi.load("densest-gas/snapshot_00000.h5"), itompi.load("densest-gas")
    threshold = np.quantile(last.gas["density"], 0.999)
    ids = analysis.select(last, "gas", where=last.gas["density"] >= threshold)

    figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), sharey=True, layout="constrained")
    for panel, snapshot in zip(axes, (first, last), strict=True):
        column = snapshot.gas["density"].mean(axis=2)
        image = panel.imshow(column.T, origin="lower", extent=(0, 1, 0, 1), cmap="Greys", norm=LogNorm(0.3, 6))
        x, y, _ = analysis.find(snapshot, "gas", ids).positions.T
        panel.scatter(x, y, s=1, color="#D55E00", linewidths=0)
        panel.set(xlabel="x", title=f"t = {snapshot.time:g}")
    axes[0].set_ylabel("y")
    figure.colorbar(image, label="mean density along z")
    figure.savefig("densest-gas/origins.png", dpi=130)
    print(f"{len(ids)} tracers end above density {threshold:.1f}; see densest-gas/origins.png")
