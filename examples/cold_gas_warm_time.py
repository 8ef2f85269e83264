"""How long was today's cold gas warm? Usage: python examples/cold_gas_warm_time.py [CELLS ACROSS THE WIND]"""

import sys

import matplotlib.pyplot as plt

from itompi import Case, Simulation, analysis, load

cells, tallies = int(sys.argv[1]) if sys.argv[1:] else 96, {"warm": "time(3e4 < temperature < 3e5)"}
gas = {f"every_{n}": {"method": "flux-ito", "every": n, "per_cell": 3, "tallies": tallies} for n in (1, 20, "auto")}
settings = {"grid.cells": [5 * cells // 2, cells], "tracers": gas, "output.directory": "warm-time"}
Simulation(Case.load("cloud-wind", settings), overwrite=True).run()
end = load("warm-time")
for name in gas:
    cold = analysis.find(end, name, analysis.select(end, name, where="temperature < 3e4"))
    plt.ecdf(warm := cold.fields["tally_warm"], label=f"{name}: mean {warm.mean():.2f} Myr")
    print(f"{name}: the cold gas was warm for {warm.mean():.3f} Myr on average")
plt.legend().axes.set(xlabel="time spent warm (Myr)", ylabel="share of the cold gas with less")
plt.savefig("warm-time/warm_time.png")
