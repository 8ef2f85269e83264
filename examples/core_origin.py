"""Where did a core's gas come from?

Runs the built-in collapse case, picks the tracers in the core around the densest cell at the end, and
draws where they were at the start. Half a minute at the default size.

    python examples/core_origin.py [CELLS]        # or under mpiexec
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from scipy import ndimage

import itompi
from itompi import analysis

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 64
settings = {"grid.cells": [cells] * 3, "tracers.gas": {"method": "flux-ito", "every": "auto", "per_cell": 4}}
settings |= {"output.interval": None, "output.directory": "core"}
simulation = itompi.Simulation(itompi.Case.load("collapse", settings), overwrite=True)
simulation.run()

if simulation.planes.start == 0:  # one rank draws
    first, last = itompi.load("core/snapshot_00000.h5"), itompi.load("core")
    density = last.gas["density"]
    clumps, _ = ndimage.label(density > 0.3 * density.max())
    is_core = clumps == clumps.flat[density.argmax()]
    ids = analysis.select(last, "gas", where=is_core)

    figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), sharey=True, layout="constrained")
    radii, shades = [], LogNorm(5, 500)
    for panel, snapshot in zip(axes, (first, last), strict=True):
        core = analysis.find(snapshot, "gas", ids)
        radii.append(np.sqrt(core.positions.var(axis=0).sum()))
        column = snapshot.gas["density"].mean(axis=2) * snapshot.size[2]
        image = panel.imshow(column.T, origin="lower", extent=(-1, 1, -1, 1), cmap="Greys", norm=shades)
        panel.scatter(*core.positions[:: len(ids) // 3000 + 1, :2].T, s=1, color="#D55E00", linewidths=0)
        panel.set(xlabel="x (pc)", xticks=[-0.5, 0, 0.5], title=f"{snapshot.time:g} Myr")
    axes[0].set_ylabel("y (pc)")
    figure.colorbar(image, label="column density (Msun/pc²)")
    figure.savefig("core/origin.png", dpi=130)

    gas_mass = density[is_core].sum() * np.prod(last.size) / density.size
    print(
        f"The core has {gas_mass:.3f} Msun, and its {len(ids)} tracers {core.masses.sum():.3f}. "
        f"Their radius of gyration was {radii[0]:.3f} pc and is {radii[1]:.3f}"
    )
