"""Tracers against the solver's own dye and density, in whole runs."""

import numpy as np
import pytest
from flows import chi_squared_per_cell, counts_per_cell, poisson_bound
from support import by_id, simulate

import itompi
from itompi.analysis import dye_error

pytestmark = pytest.mark.slow


def summed_dye_errors(name, cells, steps, per_cell):
    """For half the box, a checkerboard and a sphere."""
    common = {"grid.cells": cells, "gas.reconstruction": "moncen", "gas.riemann": "hllc", "output.interval": None}
    plain = itompi.Simulation(itompi.Case.load(name, common | {"tracers": {}}))
    fields = {key: plain.field(key) for key in ("density", "pressure", "velocity_x", "velocity_y", "velocity_z")}
    x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in cells), indexing="ij")
    dyes = {
        "a": x[0] < 0.5,
        "b": sum(np.floor(4 * s) for s in x) % 2 == 0,
        "c": sum((s - 0.5) ** 2 for s in x) < 1 / 16,
    }
    fields |= {f"scalar_{key}": dye.reshape(fields["density"].shape) * 1.0 for key, dye in dyes.items()}
    species = {
        "ito3": {"method": "ito3"},
        "each": {"method": "flux-ito"},
        "auto": {"method": "flux-ito", "every": "auto"},
    }
    species = {key: options | {"per_cell": per_cell} for key, options in species.items()}
    case = itompi.Case.load(name, common | {"tracers": species, "scalars": {key: {} for key in dyes}, "time.end": 1e3})
    simulation = itompi.Simulation(case, initial=lambda x, y, z: fields)

    def hosts(tracers):
        return np.ravel_multi_index(tuple((by_id(tracers)[:, : len(cells)] * cells).astype(int).T), cells)

    homes = {key: hosts(tracers) for key, tracers in simulation.tracers.items()}
    for _ in range(steps):
        simulation.step()
    density, errors = simulation.field("density").ravel(), dict.fromkeys(species, 0.0)
    for key, tracers in simulation.tracers.items():
        now = hosts(tracers)
        for dye, pattern in dyes.items():
            labelled, counts = (np.bincount(now, w, density.size) for w in (pattern.ravel()[homes[key]], None))
            errors[key] += dye_error(labelled, counts, simulation.field(f"scalar_{dye}").ravel(), density)
    return errors


@pytest.mark.parametrize(
    ("run", "at_each_step", "automatic"),
    [(("turbulence", [32] * 3, 120, 16), 0.55, 0.65), (("kelvin-helmholtz", [64] * 2, 670, 24), 0.25, 0.3)],
)
def test_the_flux_ito_tracer_mixes_more_like_the_dye_than_ito3_does(run, at_each_step, automatic):
    errors = summed_dye_errors(*run)
    assert errors["each"] <= at_each_step * errors["ito3"]
    assert errors["auto"] <= automatic * errors["ito3"]


@pytest.mark.parametrize("boundaries", ["periodic", "reflecting"])
def test_every_mixing_and_stride_is_unbiased_in_turbulence(boundaries):
    cells, choices = [10, 12, 8], [("solver", 1), ("solver", 20), ("upwind", 4), ("sgs", 4), (0.05, 20)]
    species = {f"{m}-{n}": {"method": "flux-ito", "mixing": m, "every": n, "per_cell": 256} for m, n in choices}
    simulation = simulate("turbulence", {"grid": {"cells": cells, "boundaries": boundaries}, "tracers": species})
    # A cell's term has a variance of 2 + 1/λ. After this much mixing no trace of the even seeding is left.
    density = simulation.field("density")
    bound = (poisson_bound(cells) - 1) * np.sqrt(1 + np.mean(density.mean() / (512 * density)))
    for name, tracers in simulation.tracers.items():
        found = chi_squared_per_cell(counts_per_cell(tracers.positions, cells, [1] * 3), density)
        assert abs(found - 1) < bound, name
