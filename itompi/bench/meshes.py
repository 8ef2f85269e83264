"""What a trace costs on a refined mesh, beside one on a uniform grid. Each trace runs in a process of its own."""

import json
import sys
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from itompi.bench.processes import in_own_process, peak_bytes
from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves
from itompi.parallel.ranks import Ranks
from itompi.simd.jit import Compilation
from itompi.trace import trace
from itompi.trace.opening import open_source
from itompi.trace.sources.base import Source

_LEVELS, _INTERVALS, _TRACERS_PER_LEAF = 4, 4, 16
_SELECTION = "(x - 0.5)**2 + (y - 0.5)**2 + (z - 0.5)**2 < 0.03**2"
_FIELDS = ("density", "velocity_x", "velocity_y", "velocity_z")


def _split(leaves: Leaves, is_split: np.ndarray) -> Leaves:
    children = (2 * leaves.index[is_split, None] + np.indices((2, 2, 2)).reshape(3, -1).T).reshape(-1, 3)
    level = np.append(leaves.level[~is_split], np.repeat(leaves.level[is_split] + 1, 8))
    return Leaves(leaves.domain, level, np.vstack([leaves.index[~is_split], children]))


def nested(cells: int, levels: int, is_crowded: bool = False) -> Leaves:
    """Each level refines the middle half of the last. A crowded mesh has ten times the leaves, the rest far away."""
    leaves = Leaves.root(Domain([cells] * 3, [[0, 1]] * 3))
    for level in range(1, levels):
        leaves = _split(leaves, np.abs(leaves.centres - 0.5).max(axis=1) < 0.5 ** (level + 1))
    wanted = len(leaves) * (10 if is_crowded else 1)
    while len(leaves) + 7 <= wanted:
        far = np.flatnonzero(leaves.centres[:, 0] < 0.125)[: (wanted - len(leaves)) // 7]
        leaves = _split(leaves, np.isin(np.arange(len(leaves)), far))
    return leaves


def write_run(path: Path, leaves: Leaves, cell: float) -> None:
    """Clumps of contrast 50 that drift through eddies, by about two of the given cells in each interval."""
    centres, steps = 2.0 * np.pi * leaves.centres.T, np.empty((_INTERVALS + 1, len(_FIELDS), len(leaves)))
    for number, fields in enumerate(steps):
        x, y, z = centres - 4.0 * np.pi * cell * number
        fields[0] = np.exp(np.sin(3 * x) * np.cos(2 * y) + np.sin(4 * z + y))
        fields[0] /= fields[0] @ leaves.volumes
        fields[1:] = 2.0 * cell + cell * np.array([np.sin(2 * y + z), np.sin(3 * z + x), np.sin(x - 2 * y)])
    path.mkdir()
    for name, array in {"fields": steps, "level": leaves.level, "index": leaves.index}.items():
        np.save(path / name, array)


class _Run(Sequence[dict[str, Any]]):
    def __init__(self, path: Path, cells: int) -> None:
        self._path, self._cells = path, cells

    def __len__(self) -> int:
        return _INTERVALS + 1

    def __getitem__(self, number: int) -> dict[str, Any]:  # type: ignore[override]
        fields, level, index = (np.load(self._path / f"{name}.npy", "r") for name in ("fields", "level", "index"))
        if not level[-1]:
            return {"time": number, **dict(zip(_FIELDS, fields[number].reshape(-1, *[self._cells] * 3), strict=True))}
        return {"time": number, "level": level, "index": index, **dict(zip(_FIELDS, fields[number], strict=True))}


def _read_only(source: _Run, domain: Domain) -> dict[str, Any]:
    """The memory that it takes to read a snapshot while the last is held."""
    opened = open_source(source, Path(), grid=domain)
    assert isinstance(opened, Source)
    deque(map(opened.read, range(len(source))), maxlen=1)
    return {"peak_bytes": peak_bytes()}


def _trace(path: str, cells: int, count: int, where: str | None) -> dict[str, Any]:
    source, domain = _Run(Path(path), cells), Domain([cells] * 3, [[0, 1]] * 3)
    warnings.simplefilter("ignore")
    if not count:
        return _read_only(source, domain)
    summary = trace(
        source, f"{path}.out", grid=domain, count=count, where=where, between="blend", overwrite=True, quiet=True
    )
    moves = summary["tracers"]["traced"]["moves"]
    return summary["seconds"] | {"moves": moves, "peak_bytes": peak_bytes(), "has_compiled": bool(Compilation.compiled)}


def refined_traces(scratch: Path, cells: int, has_ranks: bool, say: Callable[[str], None]) -> dict[str, Any]:
    small, large = max(cells // 8 * 4, 8), max(round(cells * 10 ** (1 / 3) / 16) * 8, 16)
    meshes = {
        "uniform": (cells, 1, False), "tiny": (4, 2, False), "small": (small, _LEVELS, False),
        "large": (large, _LEVELS, False), "crowded": (small, _LEVELS, True),
    }  # fmt: skip
    sizes = {}
    for name, (root, levels, is_crowded) in meshes.items():
        leaves = nested(root, levels, is_crowded)
        write_run(scratch / name, leaves, 1.0 / (root << (levels - 1) // 2))
        sizes[name] = len(leaves)

    def measure(name: str, per_leaf: int = 0, where: str | None = None, ranks: int = 1) -> dict[str, Any]:
        count = per_leaf * sizes[name] or (100_000 if where else 1000)
        found = in_own_process(__name__, [str(scratch / name), meshes[name][0], count, where], ranks)
        return measure(name, per_leaf, where, ranks) if found["has_compiled"] else found

    def prepared(name: str, run: dict[str, Any]) -> float:
        return run["gas"] / _INTERVALS / sizes[name]

    def moved(name: str, run: dict[str, Any]) -> float:
        return run["tracers"] / run["moves"] / (_TRACERS_PER_LEAF * sizes[name])

    empty = measure("tiny")["peak_bytes"]
    uniform, full = (measure(name, _TRACERS_PER_LEAF) for name in ("uniform", "small"))
    uniform["tracers"] += sum(uniform.get(name, 0.0) for name in ("coefficients", "push", "migration"))
    bare = {name: measure(name) for name in ("small", "large")}
    alone, crowded = (measure(name, where=_SELECTION) for name in ("small", "crowded"))
    read = [
        in_own_process(__name__, [str(scratch / name), small, 0, None])["peak_bytes"] for name in ("small", "crowded")
    ]
    held = {name: (run["peak_bytes"] - empty) / sizes[name] for name, run in bare.items()}
    found = {
        "leaves": sizes,
        "seconds_to_prepare_a_cell": prepared("uniform", uniform),
        "seconds_to_prepare_a_leaf": prepared("small", full),
        "seconds_to_move_on_a_grid": moved("uniform", uniform),
        "seconds_to_move_on_leaves": moved("small", full),
        "bytes_per_leaf": held["large"],
        "time_per_leaf_large_over_small": prepared("large", bare["large"]) / prepared("small", bare["small"]),
        "memory_per_leaf_large_over_small": held["large"] / max(held["small"], 1.0),
        "time_crowded_over_alone": crowded["stepping"] / alone["stepping"],
        "memory_crowded_over_alone": (crowded["peak_bytes"] - empty - (read[1] - read[0]))
        / max(alone["peak_bytes"] - empty, 1),
        "memory_crowded_over_alone_with_reading": crowded["peak_bytes"] / alone["peak_bytes"],
    }
    if has_ranks:
        found["speed_up_on_two_ranks"] = measure("large", 2)["total"] / measure("large", 2, ranks=2)["total"]
    _tell(found, say)
    return {"meshes": found}


def _tell(found: dict[str, Any], say: Callable[[str], None]) -> None:
    sizes = found["leaves"]
    say(f"\nA trace on {sizes['small']:,} leaves of {_LEVELS} levels, beside one on {sizes['uniform']:,} equal cells")
    for work, ours, theirs in (("prepare", "a_leaf", "a_cell"), ("move", "on_leaves", "on_a_grid")):
        leaf, cell = (1e9 * found[f"seconds_to_{work}_{kind}"] for kind in (ours, theirs))
        what = "Preparing an interval, a leaf" if work == "prepare" else "A tracer's move"
        say(f"  {what}: {leaf:,.0f} ns against {cell:,.0f}, or {leaf / cell:.2f} times")
    say(
        f"  On {sizes['large']:,} leaves, each takes {found['bytes_per_leaf']:.0f} B: "
        f"{found['memory_per_leaf_large_over_small']:.2f} times the memory and "
        f"{found['time_per_leaf_large_over_small']:.2f} times the time"
    )
    say(
        f"  A small selection, with ten times the leaves elsewhere: {found['time_crowded_over_alone']:.2f} times the "
        f"time and {found['memory_crowded_over_alone']:.2f} times the memory, reading aside. With reading, the process "
        f"takes {found['memory_crowded_over_alone_with_reading']:.2f} times the memory"
    )
    if "speed_up_on_two_ranks" in found:
        say(
            f"  The large trace with 2 tracers a leaf, on two ranks: {found['speed_up_on_two_ranks']:.2f} times as fast"
        )


if __name__ == "__main__":
    result = _trace(*json.loads(sys.argv[1]))
    if Ranks.world().is_root:
        print(json.dumps(result))
