"""What happens to the gas of a cloud that a wind runs over?

The initial condition is a Python function. The wind enters and leaves through open faces, and the
cloud's tracers record their paths and the highest pressure that they meet. A few seconds.

    python examples/parcel_histories.py [CELLS]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import itompi

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 96


def cloud_in_a_wind(x, y, z):
    in_cloud = np.hypot(x - 0.5, y - 0.5) < 0.12
    return {
        "density": np.where(in_cloud, 10.0, 1.0),
        "velocity_x": np.where(in_cloud, 0.0, 2.0),
        "pressure": 0.6,
    }


cloud = {
    "method": "flux",
    "count": 5000,
    "region": {"shape": "sphere", "center": [0.5, 0.5], "radius": 0.12},
    "paths": {"count": 40, "fields": ["density"]},
    "peaks": ["pressure"],
}
case = itompi.Case.load(
    {
        "grid": {"cells": [2 * cells, cells], "size": [2.0, 1.0], "boundaries": ["outflow", "reflecting"]},
        "time": {"end": 1.3},
        "output": {"directory": "cloud"},
        "tracers": {"cloud": cloud},
    }
)
itompi.Simulation(case, initial=cloud_in_a_wind, overwrite=True).run()

paths, exits = itompi.load_paths("cloud/paths_cloud.h5"), itompi.load_exits("cloud/exits_cloud.h5")
figure, (tracks, histories) = plt.subplots(2, figsize=(6, 6), layout="constrained")
tracks.plot(paths.positions[..., 0], paths.positions[..., 1], linewidth=0.7, color="#0072B2")
tracks.set(xlabel="x", ylabel="y", xlim=(0, 2), ylim=(0, 1), aspect="equal")
histories.semilogy(paths.time, paths.field("density"), linewidth=0.7, color="#0072B2")
histories.set(xlabel="time", ylabel="density")
figure.savefig("cloud/histories.png", dpi=130)

peaks = itompi.load("cloud").species["cloud"].field("peak_pressure")
print(
    f"{len(exits.ids)} tracers have left; the other {len(peaks)} met a median peak pressure of {np.median(peaks):.2f}"
)
