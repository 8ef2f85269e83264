"""The time to open and read another code's file."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from itompi.bench.turns import in_turn
from itompi.io.foreign import write_hdf5
from itompi.parallel.ranks import Ranks
from itompi.trace.opening import open_source

_FILES, _TURNS = 11, 5
_CELLS, _BLOCK = (32, 64, 1), (16, 16, 1)
_NAMES = [b"rho", b"press", b"vel1", b"vel2", b"vel3", b"r0"]


def _write_athdf(path: Path, number: int) -> Path:
    """In Athena++'s layout, with cells of side 1."""
    places = np.argwhere(np.ones(np.floor_divide(_CELLS, _BLOCK)))
    about = {
        "Coordinates": np.bytes_("cartesian"), "DatasetNames": np.array([b"prim"]), "Time": float(number),
        "MeshBlockSize": _BLOCK, "NumMeshBlocks": len(places), "NumVariables": [len(_NAMES)], "RootGridSize": _CELLS,
        "VariableNames": np.array(_NAMES),
    }  # fmt: skip
    values = np.random.default_rng(number).uniform(0.5, 1.0, (len(_NAMES), len(places), *_BLOCK[::-1]))
    arrays = {"Levels": np.zeros(len(places), int), "LogicalLocations": places, "prim": values.astype(np.float32)}
    for axis, size in enumerate(_BLOCK):
        about[f"RootGridX{axis + 1}"] = [0.0, _CELLS[axis], 1.0]
        arrays[f"x{axis + 1}f"] = size * places[:, axis, None] + np.arange(size + 1.0)
    write_hdf5(path, about, arrays)
    return path


def reading_costs(scratch: str | Path) -> dict[str, Any]:
    """CPU seconds a file, with the guess at the boundaries."""
    paths = [_write_athdf(Path(scratch, f"bench.{number:05}.athdf"), number) for number in range(_FILES)]

    def read() -> None:
        opened: Any = open_source(paths, Path(scratch, "unused"))
        for number in range(_FILES):
            opened.source.read(number)

    seconds = float(np.median(in_turn([read], _TURNS, Ranks(), time.process_time))) / _FILES
    print(
        f"\nOpening and reading an Athena++ file of {_CELLS[0]} x {_CELLS[1]} cells: {1e3 * seconds:.1f} ms", flush=True
    )
    return {"reading": {"seconds_per_file": seconds}}
