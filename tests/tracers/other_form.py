"""Run by test_instruction_sets.py, with numba set to another CPU: compile the kernels that the file lists."""

import pickle
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
from flows import random_fluxes, unit_grid

import itompi
from itompi.case.keys.species import Species
from itompi.simd.jit import HAS_AVX512
from itompi.tracers.methods.base import make_method
from itompi.tracers.storage.passes import pass_kernel

METHODS, CELLS = ("ito3", "flux-ito"), (6, 9, 20)
KERNELS = ("methods.ito:_tabulate", "methods.flux.exact:_tabulate", "methods.flux.metropolis:tabulate_kicks")


def kernels():
    found = [pass_kernel(make_method(Species.checked({"method": method})).move_block) for method in METHODS]
    pairs = (name.split(":") for name in KERNELS)
    return found + [getattr(import_module(f"itompi.tracers.{module}"), name) for module, name in pairs]


def positions():
    found = []
    for method, length in zip(METHODS, (1.0, 30.0), strict=True):
        tracers = itompi.Tracers(unit_grid(CELLS), np.ones(CELLS), method, per_cell=5)
        fluxes = [0.1 + flux for flux in random_fluxes(CELLS, np.random.default_rng(1), 0.003)]
        tracers.advance(np.ones(CELLS), fluxes, length)
        found.append(tracers.unwrapped_positions[np.argsort(tracers.ids)])
    return np.array(found)


if __name__ == "__main__":
    directory, can_run = Path(sys.argv[1]), sys.argv[2] == "True"
    for kernel, signature in zip(kernels(), pickle.loads((directory / "signatures").read_bytes()), strict=True):
        kernel.compile(signature)
    print(HAS_AVX512)
    if can_run:
        np.save(directory / "positions.npy", positions())
