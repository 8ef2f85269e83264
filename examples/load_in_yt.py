"""Open a run in yt (`pip install yt`) and draw the gas with its tracers. A few seconds.

python examples/load_in_yt.py [CELLS]
"""

import sys

import yt

import itompi

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 32
settings = {"grid.cells": [cells] * 3, "time.end": 0.05, "tracers": {"parcels": {"per_cell": 2}}}
settings |= {"gas.reconstruction": "flattened", "gas.riemann": "hybrid"}  # in place of the paper's scheme
itompi.Simulation(itompi.Case.load("turbulence", settings | {"output.directory": "for-yt"}), overwrite=True).run()

dataset = yt.load("for-yt/snapshot_00001.h5")
everything = dataset.all_data()
plot = yt.SlicePlot(dataset, "z", ("gas", "density"))
plot.annotate_particles(width=1 / cells, ptype="parcels")
plot.save("for-yt/density.png")
gas_mass = everything["gas", "mass"].sum()
tracer_mass = everything["parcels", "particle_mass"].sum()
print(f"Tracer mass over gas mass: {float((tracer_mass / gas_mass).to('')):.6f}")
