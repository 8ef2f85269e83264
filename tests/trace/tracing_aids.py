"""Sources to trace, and measures of a trace's result."""

import itertools
import warnings

import h5py
import numpy as np
from support import DATA

import itompi

ATHENA = sorted((DATA / "athena_kh").glob("*.athdf"))
RAMSES = DATA / "ramses_cloud"


def run(directory, tables, overrides=None, **options):
    case = itompi.Case.load(tables, {"output.directory": directory, **(overrides or {})})
    itompi.Simulation(case, **options).run(quiet=True)
    return directory


def trace(source, output, **options):
    """The summary, and the snapshots in order."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as given:
        summary = itompi.trace(source, output, quiet=True, **options)
    assert set(summary["warnings"]) <= {str(warning.message) for warning in given}
    return summary, list(itompi.load_run(output).snapshots)


def by_id(snapshot, species="traced"):
    tracers = snapshot.species[species]
    return tracers.positions[np.argsort(tracers.ids)]


def cells_of(snapshot):
    scaled = (by_id(snapshot) - snapshot.origin) / snapshot.size * snapshot.cells
    return tuple(np.minimum(scaled.astype(int), np.array(snapshot.cells) - 1).T)


def assert_tracers_follow_the_gas(snapshot):
    """χ² per cell is not above 1 by four standard errors. Seeding is more even than chance, so it may be below."""
    chi_squared, error = chi_squared_per_cell(snapshot)
    assert chi_squared < 1.0 + 4.0 * error


def chi_squared_per_cell(snapshot):
    counts, density = np.zeros(snapshot.cells), snapshot.gas["density"]
    np.add.at(counts, cells_of(snapshot), 1)
    expected = density * counts.sum() / density.sum()
    return np.mean((counts - expected) ** 2 / expected), np.sqrt(np.sum(2.0 + 1.0 / expected)) / expected.size


def mass_weighted(snapshot, name, mask):
    return np.average(snapshot.gas[name][mask], weights=snapshot.gas["density"][mask])


def fingerprint(directory):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in [directory, *directory.rglob("*")]
    }


def write_athdf(
    path, time, gas, cells=(32, 8), low=(-1.0, 2.0), size=(2.0, 0.5), refined=False, ratio=1.0, **attributes
):
    """A 2-D output of Athena++ in two blocks along x, of which the second may be split into four finer ones.

    `gas(x, y)` gives the variables by Athena++'s names.
    """
    block = np.array([cells[0] // 2, cells[1]])
    places = [(0, 0, 0), *([(1, 2 + i, j) for i, j in itertools.product((0, 1), (0, 1))] if refined else [(0, 1, 0)])]
    faces, values = [], []
    for level, *index in places:
        spacing = np.divide(size, cells) / 2**level
        faces.append([low[d] + spacing[d] * (index[d] * block[d] + np.arange(block[d] + 1)) for d in (0, 1)])
        if ratio != 1.0:
            steps = (faces[-1][0] - low[0]) / spacing[0]
            faces[-1][0] = low[0] + size[0] * (ratio**steps - 1.0) / (ratio ** cells[0] - 1.0)
        x, y = np.meshgrid(*(0.5 * (edges[1:] + edges[:-1]) for edges in faces[-1]))
        values.append({name: np.broadcast_to(value, x.shape)[None] for name, value in gas(x, y).items()})
    with h5py.File(path, "w") as file:
        file.attrs.update(
            Coordinates=np.bytes_("cartesian"), DatasetNames=np.array([b"prim"]), MaxLevel=int(refined), Time=time,
            MeshBlockSize=[*block, 1], NumMeshBlocks=len(places), NumVariables=[len(values[0])],
            RootGridSize=[*cells, 1], RootGridX1=[low[0], low[0] + size[0], ratio],
            RootGridX2=[low[1], low[1] + size[1], 1.0], RootGridX3=[-0.5, 0.5, 1.0],
            VariableNames=np.array([name.encode() for name in values[0]]),
        )  # fmt: skip
        file.attrs.update({key: np.bytes_(value) for key, value in attributes.items()})
        file["Levels"] = [place[0] for place in places]
        file["prim"] = [[each[name] for each in values] for name in values[0]]
        file["x1f"], file["x2f"] = ([edges[d] for edges in faces] for d in (0, 1))
        file["x3f"] = [[-0.5, 0.5]] * len(places)
    return path
