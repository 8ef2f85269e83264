"""Which measurements are made, and the table that they become."""

import json
import os
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from itompi.bench.exports import exports
from itompi.bench.meshes import refined_traces
from itompi.bench.processes import in_own_process, mpiexec
from itompi.bench.reading import reading_costs
from itompi.bench.sinks import sink_costs
from itompi.bench.tracing import tracing_costs
from itompi.bench.trials import Trial, sizes_of
from itompi.errors import InputError
from itompi.io.atomic import cannot_write, write_whole
from itompi.parallel.launch import launched
from itompi.simd.jit import cpu_name
from itompi.spelling import choose
from itompi.tracers.methods import METHODS
from itompi.version import VERSION

_OF_RUNS = ("methods", "gas", "tracers", "shapes", "scaling", "balance", "output", "size")
PARTS = (*_OF_RUNS[:-1], "accuracy", "compilation", "sinks", "reading", "tracing", "meshes", "exports", "size")
_TRACER_PHASES = ("coefficients", "push", "migration")
_EMPTY_CELLS = 4
# A cost grows in proportion if the cost of each cell or tracer changes by less than this factor.
_PROPORTIONAL = 1.25


def _measure(trial: Trial, ranks: int = 1, **variables: str) -> dict[str, Any]:
    return in_own_process("itompi.bench.trials", trial, ranks, **variables)


def _measure_from_cache(trial: Trial) -> dict[str, Any]:
    """A process that compiles holds 100 MB more, so it only fills the cache for a second one."""
    found = _measure(trial)
    return _measure(trial) if found["has_compiled"] else found


def _peak_bytes(trial: Trial) -> int:
    """Of a run that starts as a user's does, and loads nothing of the benchmark's."""
    return int(_measure_from_cache(trial._replace(is_developed=False, steps=2))["peak_bytes"])


def _bytes_per_cell(trial: Trial) -> float:
    return (_peak_bytes(trial) - _peak_bytes(trial._replace(cells=_EMPTY_CELLS))) / trial.cells**3


def _say(line: str = "") -> None:
    print(line, flush=True)


def _costs(label: str, trial: Trial) -> dict[str, Any]:
    """Measure a run and print its row."""
    result = _measure_from_cache(trial)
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
    no_tracers, full = base._replace(per_cell=0.0), rows[str(base.method)]
    empty, grid_only = _peak_bytes(no_tracers._replace(cells=_EMPTY_CELLS)), _peak_bytes(no_tracers)
    memory = {
        "empty_run": empty,
        "per_cell": (grid_only - empty) / full["cells"],
        "per_tracer": (_peak_bytes(base) - grid_only) / max(full["tracers"], 1),
        "per_cell_of_gas_alone": _bytes_per_cell(base._replace(method=None)),
    }
    _say(f"\nGas alone: {1e3 / rows['gas']['ns_per_cell']:.1f} million cell updates a second")
    _say(
        f"Peak memory with {base.method}: {empty / 1e6:.0f} MB for an empty run, "
        f"{memory['per_cell']:.0f} B a cell and {memory['per_tracer']:.1f} B a tracer; "
        f"{memory['per_cell_of_gas_alone']:.0f} B a cell for the gas alone"
    )
    return {"methods": rows, "memory": memory}


def _ratios(base: Trial, kind: str) -> dict[str, Any]:
    found = _measure(base._replace(kind=kind))
    _say(f"\n{kind.capitalize():24}{'ms/step':>9}{'ns/cell':>9}" + f"{'/ ito3':>9}" * (kind == "tracers"))
    for name, row in found.items():
        to_ito3 = f"{row['ratio_to_ito3']:9.2f}" if kind == "tracers" else ""
        ratio = f"{row['ratio']:8.2f} times {row['base']}" if row["base"] else ""
        _say(f"{name:24}{1e3 * row['step']:9.1f}{1e9 * row['step'] / base.cells**3:9.1f}{to_ito3}{ratio}")
    if kind == "gas":
        per_cell = found["magnetic"]["bytes_per_cell"] = _bytes_per_cell(base._replace(method=None, variant="magnetic"))
        _say(f"Peak memory of magnetic gas: {per_cell:.0f} B a cell")
    return {kind: found}


def _accuracy(base: Trial) -> dict[str, Any]:
    found = _measure(base._replace(kind="accuracy"))
    _say(
        f"\nAccuracy in {found['steps']} steps of Mach-15 turbulence at {found['cells']}^3. The gas alone takes "
        f"{found['gas_seconds']:.2f} s, and {found['dyed_gas_seconds']:.2f} s with the three dyes that errors sum over"
    )
    _say(f"{'':24}{'per cell':>9}{'CPU s':>9}{'dye error':>11}{'less noise':>12}")
    for name, curve in found["curves"].items():
        for point in curve:
            costs = f"{name if point is curve[0] else '':24}{point['per_cell']:9g}{point['seconds']:9.2f}"
            _say(f"{costs}{point['error']:11.3f}{point['without_noise']:12.3f}")
    return {"accuracy": found}


def _draw_accuracy(found: dict[str, Any], path: Path) -> None:
    from itompi.analysis.figures import save
    from itompi.bench.accuracy_figure import error_against_time

    try:
        save(error_against_time(found), path)
    except OSError as error:
        raise cannot_write(path, error) from None
    _say(f"Wrote {path}")


def _compilation(base: Trial) -> dict[str, Any]:
    found = _measure(base._replace(kind="compilation"), ITOMPI_CACHE_DIR=str(Path(base.scratch, "kernels")))
    _say(f"\nCompiling the gas and {base.method} from a cold cache: {found['seconds']:.1f} s")
    return {"compilation": found}


def growth(costs: dict[str, Any]) -> dict[str, float]:
    """How many times as much the large runs of `sizes_of` cost. Given turns, it is the median over them."""
    cost = {name: np.asarray(each) for name, each in costs.items()}
    # Tiny runs can measure no cost at all.
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = {
            "cells, gas alone": cost["wider gas"] / cost["gas"],
            "cells and tracers": cost["wider"] / cost["base"],
            "tracers": (cost["fuller"] - cost["no tracers"]) / (cost["base"] - cost["no tracers"]),
        }
        return {name: float(np.median(ratio)) for name, ratio in ratios.items()}


def verdict(per_unit: float) -> str:
    if not 0 < per_unit < np.inf:
        return "too small to measure"
    if per_unit > _PROPORTIONAL:
        return "more than in proportion"
    return "less than in proportion" if per_unit < 1 / _PROPORTIONAL else "in proportion"


def _size(base: Trial) -> dict[str, Any]:
    """Ten times the cells, with no tracers and with as many in each, and ten times the tracers in the same cells."""
    runs, turns = sizes_of(base), _measure(base._replace(kind="size"))
    empty = {method: _peak_bytes(base._replace(method=method, cells=_EMPTY_CELLS)) for method in (None, base.method)}
    held = {name: _peak_bytes(run) - empty[run.method] for name, run in runs.items()}
    _say(f"\n{'Size':24}{'ms/step':>9}{'MB over an empty run':>22}")
    for name, run in runs.items():
        label = f"{run.cells}^3, " + (f"{run.per_cell:g} a cell" if run.method else "gas alone")
        _say(f"{label:24}{1e3 * np.median(turns[name]):9.1f}{held[name] / 1e6:22.0f}")
    factors = growth({name: run.cells**3 * (1 + run.per_cell) for name, run in runs.items()})
    ratios: dict[str, dict[str, float]] = {name: {} for name in factors}
    for quantity, found in (("time", growth(turns)), ("memory", growth(held))):
        for name, factor in factors.items():
            ratios[name][quantity] = per_unit = found[name] / factor
            whose = "their" if name == "tracers" else "the"
            _say(f"{factor:.1f} times the {name}: {found[name]:.1f} times {whose} {quantity}, {verdict(per_unit)}")
    _say(f"In proportion means that the cost of each cell or tracer changes by under a factor of {_PROPORTIONAL}")
    return {"size": {"turns": turns, "bytes": held, "ratios": ratios}}


def _scaling(base: Trial, counts: Sequence[int], has_ranks: bool) -> dict[str, Any]:
    _say(f"\nScaling of a step with {base.method}")
    rows = []
    for label, trial in (("", base), (", gas alone", base._replace(method=None))):
        for count in counts:
            threaded = _measure(trial._replace(kind="threads", threads=count))
            alone, step = threaded["alone_step"], threaded["step"]
            row = {"cores": count, "method": trial.method, "alone_step": alone, "threads_step": step}
            _say(f"  {count} threads{label}: {1e3 * step:.1f} ms, speed-up {alone / step:.2f} over one thread")
            if has_ranks:
                row["ranks"] = found = _measure(trial._replace(kind="scaling"), count)
                found["efficiency"] = found["separate_step"] / (count * found["step"])
                _say(
                    f"  {count} ranks{label}: {1e3 * found['step']:.1f} ms, "
                    f"{found['efficiency']:.0%} of {count} separate runs at once; a rank sends "
                    f"{found['bytes_sent'] / 1e6:.2f} MB and joins {found['collectives']} collectives a step"
                )
            rows.append(row)
    return {"scaling": rows} | (_messages(base) if has_ranks else {})


def _messages(base: Trial) -> dict[str, Any]:
    found = _measure(base._replace(kind="messages"), 2)
    _say("\nWhat each of two ranks sends in a step, for a plane of N^2 cells")
    for name, row in found.items():
        _say(f"  {name}: {row['bytes_per_plane_cell']:.0f} N^2 bytes, and {row['collectives']:.3g} collective(s)")
    return {"messages": found}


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
    picture = path.with_name(f"{path.name.removesuffix('.json')}.png")
    cores = cores or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    counts = [2**power for power in range(1, min(cores, cells // 2).bit_length())]
    rank_counts = counts if mpiexec() else []
    results: dict[str, Any] = {
        "itompi": VERSION,
        "numba": numba.__version__,
        "cpu": cpu_name(),
        "cores": cores,
    }

    # Beside the results, so that snapshots go to a real file system.
    with tempfile.TemporaryDirectory(prefix="itompi-bench-", dir=path.parent) as scratch:
        base = Trial("stepping", scratch, cells, steps, "ito3" if "ito3" in methods else methods[0], per_cell)
        base = base._replace(methods=methods)
        _say(f"{cpu_name()}, {cores} core(s); {cells}^3 cells, {per_cell:g} tracers each; medians of {steps} steps")
        results["bandwidth"] = {n: _measure(base._replace(kind="bandwidth"), n) for n in (1, *rank_counts[-1:])}
        for ranks, found in results["bandwidth"].items():
            _say(f"Memory copy on {ranks} core(s): {found['copy_bytes_per_second'] / 1e9:.1f} GB/s read and written")
        if set(parts) & set(_OF_RUNS):
            _measure(base._replace(kind="develop", method=None))
        measurements: dict[str, Callable[[], dict[str, Any]]] = {
            "methods": lambda: _methods(base, methods),
            **{kind: partial(_ratios, base, kind) for kind in ("gas", "tracers", "shapes")},
            "accuracy": lambda: _accuracy(base),
            "compilation": lambda: _compilation(base),
            "size": lambda: _size(base),
            "scaling": lambda: _scaling(base, counts, bool(rank_counts)),
            "balance": lambda: _balance(base, rank_counts[-1]) if rank_counts else {},
            "output": lambda: _output(base, [1, *rank_counts[-1:]]),
            "sinks": lambda: sink_costs(cells, steps),
            "reading": lambda: reading_costs(Path(scratch)),
            "exports": lambda: exports(Path(scratch), _say),
            "tracing": lambda: tracing_costs(Path(scratch), cells),
            "meshes": lambda: refined_traces(Path(scratch), cells, bool(rank_counts), _say),
        }
        took = results["seconds_by_part"] = {}
        for part, measure in measurements.items():
            if part in parts:
                started = time.perf_counter()
                results |= measure()
                took[part] = time.perf_counter() - started
    if counts and not rank_counts:
        _say("There is no mpiexec here, so nothing was measured on several ranks.")
    write_whole(path, json.dumps(results, indent=2) + "\n")
    _say("\nSeconds by part: " + ", ".join(f"{part} {seconds:.0f}" for part, seconds in took.items()))
    _say(f"Wrote {path}")
    if "accuracy" in results:
        _draw_accuracy(results["accuracy"], picture)
