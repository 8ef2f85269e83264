"""How much of the cold gas at the end was once hot wind?

Runs the built-in cloud-wind case. At each snapshot, tracers in gas below 30,000 K are split by whether
they began in the cloud; the cloud's dye gives the same answer without tracers. Only the tracers can add how
long the cloud's own cold gas was warm in between. About a minute at the default size.

    python examples/cold_gas_origin.py [CELLS ACROSS THE WIND]        # or under mpiexec
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import itompi
from itompi import analysis

COLD = 3e4

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 96
settings = {"grid.cells": [5 * cells // 2, cells], "tracers.gas.paths": None, "output.directory": "cold-gas"}
settings |= {"tracers.gas.peaks": None, "tracers.gas.tallies": {"warm": f"time(temperature > {COLD})"}}
simulation = itompi.Simulation(itompi.Case.load("cloud-wind", settings), overwrite=True)
simulation.run()

if simulation.planes.start == 0:  # one rank draws
    snapshots = itompi.load_run("cold-gas").snapshots
    cloud = analysis.select(snapshots[0], "gas", where=snapshots[0].gas["scalar_cloud"] > 0.5)
    cloud_mass = analysis.find(snapshots[0], "gas", cloud).masses.sum()
    own, from_wind, by_dye = [], [], []
    for snapshot in snapshots:
        is_cold = snapshot.gas["temperature"] < COLD
        ids = analysis.select(snapshot, "gas", where=is_cold)
        cold, was_cloud = analysis.find(snapshot, "gas", ids), np.isin(ids, cloud)
        own.append(cold.masses[was_cloud].sum() / cloud_mass)
        from_wind.append(cold.masses[~was_cloud].sum() / cloud_mass)
        by_dye.append(1 - np.average(snapshot.gas["scalar_cloud"], weights=snapshot.gas["density"] * is_cold))

    times, total = [snapshot.time for snapshot in snapshots], np.add(own, from_wind)
    figure, panel = plt.subplots(layout="constrained")
    panel.stackplot(times, own, from_wind, colors=("#0072B2", "#E69F00"), labels=("cloud", "once wind"))
    panel.plot(times, total * (1 - np.array(by_dye)), "k--", label="the same split by the dye")
    panel.set(xlabel="time (Myr)", ylabel="cold mass over the cloud's first mass", xlim=(0, times[-1]))
    panel.legend(loc="lower left")
    figure.savefig("cold-gas/origin.png", dpi=130)

    warm = cold.fields["tally_warm"][was_cloud].mean()
    print(f"The cloud's own gas that ends cold spent {warm:.2f} Myr above {COLD:,.0f} K, on average")
    share = from_wind[-1] / total[-1]
    print(f"Cold gas that was once wind: {share:.1%} of {len(ids)} tracers, {by_dye[-1]:.1%} by the dye")
