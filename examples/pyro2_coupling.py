"""Drive itompi's tracers from another code: pyro2 (`pip install pyro-hydro`).

pyro2 solves a Kelvin-Helmholtz problem with its own scheme. Its mass fluxes move our tracers, which
are then counted against its density. About a minute.

    python examples/pyro2_coupling.py [CELLS]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from pyro import Pyro
from pyro.compressible import unsplit_fluxes

import itompi

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 64
pyro = Pyro("compressible")
pyro.initialize_problem("kh", inputs_dict={"mesh.nx": cells, "mesh.ny": cells, "driver.tmax": 1.5})
mesh, density = pyro.get_grid(), pyro.get_var("density")

# pyro2 does not keep its fluxes, so catch them after its last change to them.
fluxes = []
add_viscosity = unsplit_fluxes.apply_artificial_viscosity


def add_viscosity_and_keep(*arguments):
    fluxes[:] = add_viscosity(*arguments)
    return fluxes


unsplit_fluxes.apply_artificial_viscosity = add_viscosity_and_keep

grid = itompi.Grid(cells=(cells, cells), size=(1.0, 1.0))
species = {method: itompi.Tracers(grid, density.v(), method, per_cell=64) for method in ("flux", "ito3", "classical")}

while not pyro.sim.finished():
    before = density.v().copy()
    velocity = [pyro.get_var(f"{axis}-momentum").v() / before for axis in "xy"]
    pyro.single_step()
    # Views into ghosted arrays will do. Along its own axis, a flux has one more face than there are cells.
    flux_x = fluxes[0][mesh.ilo : mesh.ihi + 2, mesh.jlo : mesh.jhi + 1, pyro.sim.ivars.idens]
    flux_y = fluxes[1][mesh.ilo : mesh.ihi + 1, mesh.jlo : mesh.jhi + 2, pyro.sim.ivars.idens]
    for tracers in species.values():
        tracers.advance(density=before, mass_flux=(flux_x, flux_y), dt=pyro.sim.dt, velocity=velocity)

maps = {"pyro2's gas": np.array(density.v() / density.v().mean())}
for method, tracers in species.items():
    maps[method] = np.histogram2d(*tracers.positions.T[:2], bins=cells, range=[(0, 1), (0, 1)])[0] / 64
    chi_squared = 64 * np.mean((maps[method] - maps["pyro2's gas"]) ** 2 / maps["pyro2's gas"])
    print(f"{method}: chi^2 per cell {chi_squared:.2f} (1 is Poisson noise)")

figure, axes = plt.subplots(1, len(maps), figsize=(12, 3.1), sharey=True, layout="constrained")
for panel, (title, values) in zip(axes, maps.items(), strict=True):
    image = panel.imshow(values.T, origin="lower", extent=(0, 1, 0, 1), vmin=0.4, vmax=1.6)
    panel.set(title=title, xlabel="x")
axes[0].set_ylabel("y")
figure.colorbar(image, label="density over its mean")
figure.savefig("pyro2-tracers.png", dpi=130)
