"""Small directories, written by hand, that between them have every part of the report's story."""

import json

import numpy as np
from painted_runs import snapshot
from synthetic_files import centres, tracers

from itompi.units import Scales

NAME = '雲 <img src=x onerror="document.title=1"> $x^$'
WARNING = "The Jeans length is under <4> cells."
UNITS = Scales(3.0856775814913674e18, 3.15576e13, 1.98841e33, 0.6)


def windy_run(directory):
    """A magnetised wind along a long box moves the gas 4 of its 16 cells between snapshots, and cools it."""
    cells, size = (16, 4), [40.0, 10.0]
    case = '[grid]\nboundaries = [["inflow", "diode"], "periodic"]\n'
    box = {"size": size, "origin": [-10, -5], "periodic": [False, True], "units": UNITS, "case": case}
    lattice, column = centres((32, 8), size), np.arange(16)[:, None]
    for number in range(3):
        gas = tracers(lattice, 1.5625, np.arange(256) - 64 * number + 1000, method="flux-ito")
        inside = abs(lattice[:, 0] - 10 * number - 7.5) < 2.5
        cloud = tracers(lattice[inside], 1.5625, method="flux", follows_all_gas=False)
        dye = abs(column - 4 * number - 2.5) < 1
        fields = {f"scalar_{NAME}": dye, "pressure": 2.0 - dye, "magnetic_x": 1.0, "magnetic_y": dye, "magnetic_z": 0.0}
        snapshot(directory, number, np.ones(cells), {"gas": gas, NAME: cloud}, fields=fields, **box)
    lines = ["time,energy,energy_cooling,energy_user,magnetic_energy", "0,10,0,0,1", "1,8,-4,1,1", "2,7,-6,2,1"]
    (directory / "diagnostics.csv").write_text("\n".join(lines) + "\n")
    summary = {"status": "finished", "warnings": [WARNING], "floors": {"density": 0, "pressure": 1234}}
    (directory / "summary.json").write_text(json.dumps(summary))
    return directory


def traced_run(directory):
    """Traced backward in files with a density alone. Half of the selection was not yet in the box at first."""
    without = ["pressure", "velocity_x", "velocity_y", "velocity_z"]
    selected = centres((4, 4), [0.25, 0.25]) + 0.5
    for number, positions in enumerate([selected[:8] - 0.5, selected]):
        species = {"traced": tracers(positions, 1 / 256, np.arange(len(positions)), "flux-ito", False)}
        snapshot(directory, number, np.ones((8, 8)), species, without=without, periodic=False, traced="backward")
    trace = {"direction": "backward", "where": "density > 5 & x < 1", "flux_correction": 0.031, "mass_change": 2e-16}
    (directory / "summary.json").write_text(json.dumps({"status": "finished", "trace": trace}))
    return directory
