"""Which measurements are made, and the table that they become."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numba

from itompi.bench.trials import Trial
from itompi.errors import InputError, RunError
from itompi.io.atomic import write_whole
from itompi.parallel.launch import launched
from itompi.simd.jit import cpu_name
from itompi.spelling import choose
from itompi.tracers.methods import METHODS
from itompi.version import VERSION

PARTS = ("methods", "gas", "tracers", "shapes", "compilation", "scaling", "balance", "output", "size")
_TRACER_PHASES = ("coefficients", "push", "migration")
_EMPTY_CELLS = 4


def _mpiexec() -> str | None:
    return shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))


def _measure(trial: Trial, ranks: int = 1, **variables: str) -> dict[str, Any]:
    launcher = [str(_mpiexec()), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "itompi.bench.trials", json.dumps(trial)]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, env=os.environ | variables)
    if done.returncode:
        raise RunError(f"the {trial.kind} measurement on {ranks} rank(s) failed:\n{done.stderr.strip()}")
    return dict(json.loads(done.stdout.splitlines()[-1]))


def _say(line: str = "") -> None:
    print(line, flush=True)


def _costs(label: str, trial: Trial) -> dict[str, Any]:
    """Measure a run and print its row."""
    result = _measure(trial)
    phases, cells, tracers = result["phases"], result["cells"], result["tracers"]
    result["ns_per_cell"] = 1e9 * phases["gas"] / cells
    row = f"{label:24}{1e3 * result['step']:9.1f}{result['ns_per_cell']:9.1f}"
    if tracers:
        parts = [1e9 * phases[name] / tracers for name in _TRACER_PHASES]
        result["ns_per_tracer"] = sum(parts)
        row += f"{sum(parts):11.1f}" + "".join(f"{part:9.1f}" for part in parts)
    _say(f"{row:80}{result['peak_bytes'] / 1e6:9.0f}")
    return result


def _heading() -> None:
    names = ("ms/step", "ns/cell", "  ns/tracer", "coeffs", "push", "migrate", "peak MB")
    _say("\n" + " " * 24 + "".join(f"{name:>9}" for name in names))


def _methods(base: Trial, methods: Sequence[str]) -> dict[str, Any]:
    _heading()
    rows = {"gas": _costs("gas alone", base._replace(method=None))}
    rows |= {method: _costs(method, base._replace(method=method)) for method in methods}
    rows["fresh"] = _costs(f"{base.method}, at the start", base._replace(is_developed=False))
    empty = _measure(base._replace(cells=_EMPTY_CELLS))["peak_bytes"]
    grid_only = _measure(base._replace(per_cell=0.0))["peak_bytes"]
    full = rows[str(base.method)]
    memory = {"empty_run": empty, "per_cell": (grid_only - empty) / full["cells"]}
    memory["per_tracer"] = (full["peak_bytes"] - grid_only) / max(full["tracers"], 1)
    _say(f"\nGas alone: {1e3 / rows['gas']['ns_per_cell']:.1f} million cell updates a second")
    _say(
        f"Peak memory with {base.method}: {empty / 1e6:.0f} MB for an empty run, "
        f"{memory['per_cell']:.0f} B a cell and {memory['per_tracer']:.1f} B a tracer"
    )
    return {"methods": rows, "memory": memory}


def _ratios(base: Trial, kind: str) -> dict[str, Any]:
    found = _measure(base._replace(kind=kind))
    _say(f"\n{kind.capitalize():24}{'ms/step':>9}{'ns/cell':>9}")
    for name, row in found.items():
        ratio = f"{row['ratio']:8.2f} times {row['base']}" if row["base"] else ""
        _say(f"{name:24}{1e3 * row['step']:9.1f}{1e9 * row['step'] / base.cells**3:9.1f}{ratio}")
    if kind == "gas":
        magnetic = base._replace(method=None, variant="magnetic", steps=1)
        large, small = (_measure(magnetic._replace(cells=cells))["peak_bytes"] for cells in (base.cells, _EMPTY_CELLS))
        found["magnetic"]["bytes_per_cell"] = per_cell = (large - small) / base.cells**3
        _say(f"Peak memory of magnetic gas: {per_cell:.0f} B a cell")
    return {kind: found}


def _compilation(base: Trial) -> dict[str, Any]:
    found = _measure(base._replace(kind="compilation"), ITOMPI_CACHE_DIR=str(Path(base.scratch, "kernels")))
    _say(f"\nCompiling the gas and {base.method} from a cold cache: {found['seconds']:.1f} s")
    return {"compilation": found}


def _size(base: Trial) -> dict[str, Any]:
    """Ten times the cells with as many tracers in each, and ten times the tracers in the same cells."""
    _heading()
    short = base._replace(steps=max(base.steps // 3, 2))
    wider, fuller = short._replace(cells=round(10 ** (1 / 3) * base.cells)), short._replace(per_cell=10 * base.per_cell)
    # The small run comes before and after, to show how much the machine drifted.
    rows = [_costs(f"{trial.cells}^3, {trial.per_cell:g} a cell", trial) for trial in (base, wider, fuller, base)]
    empty = _measure(base._replace(cells=_EMPTY_CELLS))["peak_bytes"]
    for row in rows:
        row["bytes_per_tracer"] = (row["peak_bytes"] - empty) / row["tracers"]
    ratios = {}
    for label, large in (("cells", rows[1]), ("tracers", rows[2])):
        keys = ("ns_per_cell", "ns_per_tracer", "bytes_per_tracer")
        ratios[label] = found = {key: 2 * large[key] / (rows[0][key] + rows[3][key]) for key in keys}
        _say(
            f"Ten times the {label}: {found['ns_per_cell']:.2f} times the time per cell, {found['ns_per_tracer']:.2f} "
            f"per tracer, and {found['bytes_per_tracer']:.2f} times the memory per tracer"
        )
    return {"size": {"runs": rows, "ratios": ratios}}


def _scaling(base: Trial, counts: Sequence[int], has_ranks: bool) -> dict[str, Any]:
    _say(f"\nScaling of a step with {base.method}")
    rows = []
    for label, trial in (("", base), (", gas alone", base._replace(method=None))):
        alone = _measure(trial)["step"]
        _say(f"  1 rank{label}: {1e3 * alone:.1f} ms")
        for count in counts:
            row = {"cores": count, "method": trial.method, "alone_step": alone}
            row["threads_step"] = threaded = _measure(trial._replace(threads=count))["step"]
            _say(f"  {count} threads{label}: {1e3 * threaded:.1f} ms, speed-up {alone / threaded:.2f}")
            if has_ranks:
                row["ranks"] = found = _measure(trial._replace(kind="scaling"), count)
                found["efficiency"] = found["separate_step"] / (count * found["step"])
                _say(
                    f"  {count} ranks{label}: {1e3 * found['step']:.1f} ms, speed-up {alone / found['step']:.2f}, "
                    f"{found['efficiency']:.0%} of {count} separate runs at once; a rank sends "
                    f"{found['bytes_sent'] / 1e6:.2f} MB and joins {found['collectives']} collectives a step"
                )
            rows.append(row)
    return {"scaling": rows}


def _balance(base: Trial, ranks: int) -> dict[str, Any]:
    found = _measure(base._replace(kind="balance"), ranks)
    _say(
        f"\nWith 90% of the tracers in a tenth of the box, on {ranks} ranks: {1e3 * found['fixed_step']:.1f} ms "
        f"a step with even slabs, {1e3 * found['balanced_step']:.1f} ms with slab edges at {found['edges']}"
    )
    return {"balance": found}


def _output(base: Trial, counts: Sequence[int]) -> dict[str, Any]:
    _say()
    snapshots = {ranks: _measure(base._replace(kind="snapshot"), ranks) for ranks in counts}
    for ranks, found in snapshots.items():
        _say(
            f"Snapshot of {found['bytes'] / 1e6:.0f} MB from {ranks} rank(s): {found['seconds']:.2f} s, "
            f"{found['seconds'] / found['plain_seconds']:.2f} times a plain write"
        )
    paths = _measure(base._replace(kind="paths"))
    _say(f"Recording {paths['count']} paths every step: {paths['step'] / paths['plain_step'] - 1:+.1%}")
    return {"snapshots": snapshots, "paths": paths}


def bench(
    cells: int,
    per_cell: float,
    steps: int,
    cores: int | None,
    methods: Sequence[str],
    parts: Sequence[str],
    path: Path,
) -> None:
    if launched()[0] > 1:
        raise InputError("itompi bench starts its own ranks, so run it without mpiexec or srun")
    methods = [choose("--method", method, METHODS) for method in methods] or list(METHODS)
    parts = [choose("--part", part, PARTS) for part in parts] or PARTS[:-1]
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write a file {path}")
    cores = cores or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    counts = [2**power for power in range(1, min(cores, cells // 2).bit_length())]
    rank_counts = counts if _mpiexec() else []
    results: dict[str, Any] = {
        "itompi": VERSION,
        "numba": numba.__version__,
        "cpu": cpu_name(),
        "cores": cores,
    }

    # Beside the results, so that snapshots go to a real file system.
    with tempfile.TemporaryDirectory(prefix="itompi-bench-", dir=path.parent) as scratch:
        base = Trial("stepping", scratch, cells, steps, "ito3" if "ito3" in methods else methods[0], per_cell)
        _say(f"{cpu_name()}, {cores} core(s); {cells}^3 cells, {per_cell:g} tracers each; medians of {steps} steps")
        results["bandwidth"] = {n: _measure(base._replace(kind="bandwidth"), n) for n in (1, *rank_counts[-1:])}
        for ranks, found in results["bandwidth"].items():
            _say(f"Memory copy on {ranks} core(s): {found['copy_bytes_per_second'] / 1e9:.1f} GB/s read and written")
        _measure(base._replace(kind="develop", method=None))
        if "methods" in parts:
            results |= _methods(base, methods)
        for kind in ("gas", "tracers", "shapes"):
            if kind in parts:
                results |= _ratios(base, kind)
        if "compilation" in parts:
            results |= _compilation(base)
        if "size" in parts:
            results |= _size(base)
        if "scaling" in parts:
            results |= _scaling(base, counts, bool(rank_counts))
        if "balance" in parts and rank_counts:
            results |= _balance(base, rank_counts[-1])
        if "output" in parts:
            results |= _output(base, [1, *rank_counts[-1:]])
    if counts and not rank_counts:
        _say("There is no mpiexec here, so nothing was measured on several ranks.")
    write_whole(path, json.dumps(results, indent=2) + "\n")
    _say(f"\nWrote {path}")
