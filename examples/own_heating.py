"""A source term of your own: a hot spot in an atmosphere drives a plume.

The heater is a plain function, so nothing in the package is edited. Its energy gets a column in
diagnostics.csv, and the budget closes. Half a minute at the default size.

    python examples/own_heating.py [CELLS]        # or under mpiexec
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import itompi

POWER, WIDTH = 0.01, 0.04


def atmosphere(x, y):
    """Air whose entropy is the same at all heights, so that any heated parcel rises."""
    temperature = 1.0 - 0.4 * y
    return {"density": temperature**1.5, "pressure": temperature**2.5}


def heater(gas, dt):
    """Energy per volume and time."""
    spot = np.exp(-(gas.x**2 + (gas.y - 0.2) ** 2) / (2 * WIDTH**2))
    return {"heating": POWER * spot / (2 * np.pi * WIDTH**2)}


cells = int(sys.argv[1]) if len(sys.argv) > 1 else 128
case = {
    "grid": {"cells": [cells, cells], "origin": [-0.5, 0.0], "boundaries": "reflecting"},
    "gravity": {"acceleration": [0.0, -1.0]},
    "time": {"end": 3.0},
    "output": {"directory": "plume"},
}
simulation = itompi.Simulation(itompi.Case.load(case), initial=atmosphere, sources=[heater], overwrite=True)
simulation.run()

if simulation.planes.start == 0:  # one rank draws
    gas = itompi.load("plume").gas
    entropy = np.log(gas["pressure"] / gas["density"] ** (5 / 3))[:, :, 0]
    figure, panel = plt.subplots(layout="constrained")
    image = panel.imshow(entropy.T, origin="lower", extent=(-0.5, 0.5, 0, 1), cmap="inferno")
    panel.set(xlabel="x", ylabel="y")
    figure.colorbar(image, label="ln(P/ρ^γ)")
    figure.savefig("plume/entropy.png", dpi=130)

    totals = itompi.load_run("plume").diagnostics
    gained = totals["energy"][-1] - totals["energy"][0] - totals["energy_gravity"][-1]
    print(f"The heater gave {totals['energy_user'][-1]:.10f}; the gas gained {gained:.10f}, potential energy included")
