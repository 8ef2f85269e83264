"""Small directories, written by hand, that between them have every part of the report's story."""

import json

import h5py
import numpy as np
from painted_runs import snapshot
from synthetic_files import centres, tracers

from itompi.units import Scales

NAME = '雲 <img src=x onerror="document.title=1"> $x^$'
WARNING = "The Jeans length is under <4> cells."
SOURCES = ["sinks", "supernova"]
UNITS = Scales(3.0856775814913674e18, 3.15576e13, 1.98841e33, 0.6)


def write_exits(directory, ids, times, positions, mass, **fields):
    with h5py.File(directory / "exits_gas.h5", "w") as file:
        file.attrs.update(format_version=3, file_kind="exits", species="gas", sources=json.dumps(SOURCES))
        places = np.column_stack([np.broadcast_to(positions, (len(ids), 2)), np.full(len(ids), 0.5)])
        file.update(particle_index=ids, time=times, position=places, mass=np.full(len(ids), mass), **fields)


def starry_run(directory):
    """Of 64 tracers, 20 end in stars and 8 leave. Then 8 more come in, and a supernova adds 16, of which 4 leave."""
    box = {"periodic": [False, True], "case": '[grid]\nboundaries = [["inflow", "diode"], "periodic"]\n'}
    box["case"] += '[tracers.gas.tallies]\nwarm = "time(temperature > 1)"\n'
    box["case"] += '[injections.supernova]\nscalar = "ejecta"\n'
    lattice = centres((8, 8))
    first = tracers(lattice, 1 / 64, np.arange(64), "flux-ito", source=np.full(64, -1), tally_warm=np.zeros(64))
    snapshot(directory, 0, np.ones((4, 4)), {"gas": first}, **box)
    ids = np.r_[16:32, 36:56, 64:84]
    is_dense = ((ids >= 40) & (ids < 56)) | (ids >= 72)
    positions = np.column_stack([0.4 + 0.5 * is_dense, 0.4 + 0.002 * ids])
    values = {"source": np.where(ids >= 72, 1, -1), "tally_warm": is_dense * ids / 100}
    snapshot(
        directory,
        1,
        1 + 2 * (np.indices((4, 4))[0] == 3),
        {"gas": tracers(positions, 1 / 64, ids, "flux-ito", **values)},
        **box,
    )
    with h5py.File(directory / "snapshot_00001.h5", "r+") as file:
        file["gas"].attrs["sources"] = json.dumps(SOURCES)
    ids, sinks = np.r_[0:16, 32:36, 56:64, 84:88], np.repeat([3, 5, 7, -1], [12, 4, 4, 12])
    values = {
        "sink": sinks,
        "taken_by": -1 * (sinks < 0),
        "source": np.where(ids >= 84, 1, -1),
        "tally_warm": 0.0 * ids,
    }
    write_exits(directory, ids, np.linspace(0.5, 1, 32), np.where(sinks[:, None] < 0, [1, 0.5], 0.3), 1 / 64, **values)
    (directory / "sinks.csv").write_text("time,id,mass\n0.5,5,0.01\n1.0,3,0.26\n1.0,7,0.06\n")
    (directory / "diagnostics.csv").write_text("time,mass,mass_sinks,mass_injections\n0,64,0,0\n1,56,-20,16\n")
    (directory / "sink_mergers.csv").write_text("time,id,into\n0.9,5,3\n")
    return directory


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
    gone = np.arange(1128, 1256)
    write_exits(directory, gone, 2 - (gone - 1127.5) / 64, [30.0, 0.0], 1.5625)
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
    trace |= {
        "origins": {"<b>cloud": {"share": 0.375, "error": 0.02, "condition": "x < 0.2"}},
        "through_faces": {"x_low": {"share": 0.5, "error": 0.031}},
        "elsewhere": {"share": 0.125, "error": 0.004},
        "expected_error": 0.03,
        "dye_check": {"scalar_r0": {"error": 0.07, "share": 0.5}},
    }
    (directory / "summary.json").write_text(json.dumps({"status": "finished", "trace": trace}))
    return directory
