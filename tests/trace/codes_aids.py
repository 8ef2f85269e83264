"""Other codes' runs, and small files in their layouts."""

from pathlib import Path

import h5py
import numpy as np

from itompi.trace.opening import open_source

PERIODIC, WALLS, OPEN = (("periodic",) * 2, ("reflecting",) * 2, ("outflow",) * 2)
CELLS, CORNER, SIZE = (6, 4, 2), (-1.0, 2.0, 0.5), (3.0, 1.0, 0.25)


def opened(source, **options):
    """The source as a trace sees it."""
    found = open_source(source, Path("no-output"), **options)
    return getattr(found, "source", found)


def gas_at(x, y, z, time=0.0):
    """No two fields are alike, and each differs along every axis."""
    mix = 0.1 * x + 0.3 * y + 0.7 * z + 0.01 * time
    return {
        "density": 2.0 + mix, "velocity_x": 0.3 + mix**2, "velocity_y": -0.2 * mix, "velocity_z": np.sin(mix),
        "pressure": 1.0 + 0.5 * mix, "dye": 0.5 + 0.4 * np.cos(3.0 * mix),
    }  # fmt: skip


def centres(cells=CELLS):
    return [low + (np.arange(count) + 0.5) * size / count for low, size, count in zip(CORNER, SIZE, cells, strict=True)]


def gas_on_grid(time=0.0, cells=CELLS):
    return gas_at(*np.meshgrid(*centres(cells), indexing="ij"), time)


def conserved(time, gamma=1.4):
    """The density, three momenta, the total energy and the dye's density."""
    gas = gas_on_grid(time)
    density, velocity = gas["density"], [gas[f"velocity_{axis}"] for axis in "xyz"]
    energy = gas["pressure"] / (gamma - 1.0) + 0.5 * density * np.sum(np.square(velocity), axis=0)
    return [density, *(density * each for each in velocity), energy, density * gas["dye"]]


def assert_holds_the_gas(source, dye, rtol=1e-10):
    assert source.times == [0.0, 1.0]
    state = source.read(1)
    expected = gas_at(*state.leaves.centres.T, 1.0)
    expected[dye] = expected.pop("dye")
    assert set(state.fields) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(state.fields[name], values, rtol=rtol, err_msg=name)


def write_cholla(folder, number, processes=1):
    names = ("density", "momentum_x", "momentum_y", "momentum_z", "Energy", "scalar0")
    for process, planes in enumerate(np.array_split(np.arange(CELLS[0]), processes)):
        with h5py.File(folder / f"{number}.h5.{process}", "w") as file:
            file.attrs.update(
                t=[float(number)], gamma=[1.4], dims=CELLS, bounds=CORNER, domain=SIZE, offset=[planes[0], 0, 0],
                length_unit=[3.0e21], time_unit=[3.0e10], mass_unit=[2.0e33],
            )  # fmt: skip
            file.update({name: values[planes] for name, values in zip(names, conserved(number), strict=True)})


def write_plotfile(folder, number, names):
    """One level of AMReX in one box, with no job_info."""
    level = folder / f"plt{number:05}" / "Level_0"
    level.mkdir(parents=True)
    box = f"((0,0,0) ({','.join(str(count - 1) for count in CELLS)}) (0,0,0))"
    rows = [" ".join(map(str, row)) for row in (CORNER, np.add(CORNER, SIZE), np.divide(SIZE, CELLS))]
    header = ["HyperCLaw-V1.1", len(names), *names, 3, number, 0, *rows[:2], "", box, 0, rows[2], 0, 0, "Level_0/Cell"]
    (level.parent / "Header").write_text("".join(f"{line}\n" for line in header))
    (level / "Cell_H").write_text(f"1\n1\n{len(names)}\n0\n(1 0\n{box}\n)\n1\nFabOnDisk: Cell_D_00000 0\n")
    start = f"FAB ((8, (64 11 52 0 1 12 0 1023)),(8, (8 7 6 5 4 3 2 1))){box} {len(names)}\n"
    (level / "Cell_D_00000").write_bytes(start.encode() + b"".join(each.T.tobytes() for each in conserved(number)))
