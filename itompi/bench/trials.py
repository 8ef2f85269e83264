"""Single measurements. Each runs in a process of its own, so that it has its own peak memory."""

import json
import math
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from itompi.bench.processes import peak_bytes
from itompi.bench.turns import in_turn, seconds, step_times, take_whole_strides
from itompi.bench.variants import GAS, PAPERS, Variant, message_variants, overrides_of, shape_variants, tracer_variants
from itompi.case.case import Case
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.problems.base import FIELDS
from itompi.run.outputs import Outputs
from itompi.run.system import System
from itompi.simd.jit import Compilation

# Steps that mix freshly seeded tracers, and let the slabs settle.
_WARM_UP = 12
_DEVELOPED_CELLS, _DEVELOPED_TIME = 64, 0.1


class Trial(NamedTuple):
    kind: str  # a key of KINDS
    scratch: str
    cells: int
    steps: int
    method: str | None = None
    per_cell: float = 0.0
    threads: int = 1
    is_developed: bool = True
    variant: str = PAPERS  # of GAS, for `stepping`
    methods: Sequence[str] = ()  # for `tracers` and `accuracy`


def _case(trial: Trial, overrides: dict[str, Any] | None = None) -> Case:
    tracers = {"gas": {"method": trial.method, "per_cell": trial.per_cell}} if trial.method else {}
    common = {"grid.cells": [trial.cells] * 3, "tracers": tracers, "time.end": 1e9, "output.interval": None}
    return Case.load("turbulence", common | (overrides or {}))


def _developed(trial: Trial, system: System) -> dict[str, np.ndarray]:
    """Developed turbulence, which is repeated to fill a grid larger than its own."""
    developed = np.load(Path(trial.scratch, "developed.npy"), mmap_mode="r")
    indices = np.arange(trial.cells) % developed.shape[1]
    slab = np.ix_(indices[system.slabs.start : system.slabs.stop], indices, indices)
    fields = system.initial_gas() if system.case.scalars or system.case.gas.magnetic else {}
    return fields | {name: field[slab] for name, field in zip(FIELDS, developed, strict=True)}


def _started(trial: Trial, ranks: Ranks, overrides: dict[str, Any] | None = None) -> System:
    system = System(_case(trial, overrides), ranks, Team(trial.threads))
    # A case that sets its own Mach number starts afresh.
    is_developed = trial.is_developed and "initial.mach" not in (overrides or {})
    system.start(_developed(trial, system) if is_developed else system.initial_gas())
    take_whole_strides(system, min(_WARM_UP, trial.steps))
    return system


def _medians(actions: Sequence[Callable[[], object]], turns: int, ranks: Ranks) -> list[float]:
    """The last action's median time, and the others' from their ratios to it within turns."""
    times = in_turn(actions, turns, ranks)
    return list((np.median(times / times[-1], axis=1) * np.median(times[-1])).tolist())


def develop(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    if ranks.is_root:
        small = trial._replace(cells=min(trial.cells, _DEVELOPED_CELLS), is_developed=False, steps=0)
        system = _started(small, Ranks())
        while system.time < _DEVELOPED_TIME:
            system.step()
        np.save(Path(trial.scratch, "developed.npy"), [system.gas.field(name) for name in FIELDS])
    ranks.allgather(None)
    return {}


def bandwidth(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    source = np.ones(min(128 * trial.cells**3, 1 << 25))
    target = source.copy()
    (copying,) = _medians([lambda: np.copyto(target, source)], 7, ranks)
    return {"copy_bytes_per_second": 2 * source.nbytes * ranks.size / copying}


def stepping(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    system = _started(trial, ranks, overrides_of(GAS, trial.variant))
    sent, collectives = ranks.bytes_sent, ranks.collectives
    samples = []
    for _ in range(trial.steps):
        system.stopwatch.seconds.clear()
        system.step()
        samples.append(dict(system.stopwatch.seconds))
    sent, collectives = ranks.bytes_sent - sent, ranks.collectives - collectives
    totals = [sum(sample.values()) for sample in samples]
    return {
        "cells": trial.cells**3,
        "tracers": int(ranks.sum(sum(system.species.counts().values()))[0]),
        "step": float(np.median(totals)),
        "best_step": min(totals),
        "phases": {name: float(np.median([s.get(name, 0.0) for s in samples])) for name in samples[0]},
        "peak_bytes": int(ranks.sum(peak_bytes())[0]),
        "has_compiled": bool(Compilation.compiled),
        "bytes_sent_per_step": sent / trial.steps,
        "collectives_per_step": collectives / trial.steps,
    }


def _compare(trial: Trial, ranks: Ranks, variants: dict[str, Variant], turns: int, steps: int) -> dict[str, Any]:
    """Seconds per step of each variant, the best of several turns of so many steps, and its ratio to its base."""
    systems = [_started(trial._replace(method=None), ranks, overrides_of(variants, name)) for name in variants]
    times = dict(zip(variants, step_times(systems, max(turns, 1), max(steps, 1)), strict=True))
    # A short quiet spell favours the best times of some variants alone, so ratios are taken within turns.
    return {
        name: {
            "step": times[name].min(),
            "turns": times[name].tolist(),
            "base": base,
            "ratio": base and np.median(times[name] / times[base]),
        }
        for name, (_, base) in variants.items()
    }


def gas(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    return _compare(trial, ranks, GAS, 2 * trial.steps, 1)


def tracers(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    found = _compare(trial, ranks, tracer_variants(trial.per_cell, trial.methods), 2 * trial.steps // 3, 3)
    for row in found.values():
        row["ratio_to_ito3"] = np.median(np.divide(row["turns"], found["ito3"]["turns"]))
    return found


def shapes(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    return _compare(trial, ranks, shape_variants(trial.cells), trial.steps, 1)


def sizes_of(base: Trial) -> dict[str, Trial]:
    """The runs that `size` compares."""
    wider = base._replace(cells=round(10 ** (1 / 3) * base.cells))
    return {
        "gas": base._replace(method=None),
        "wider gas": wider._replace(method=None),
        "no tracers": base._replace(per_cell=0.0),
        "base": base,
        "wider": wider,
        "fuller": base._replace(per_cell=10 * base.per_cell),
    }


def size(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    runs = sizes_of(trial._replace(steps=max(trial.steps // 3, 1)))
    systems = [_started(run, ranks) for run in runs.values()]
    return dict(zip(runs, step_times(systems, trial.steps, 1).tolist(), strict=True))


def accuracy(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    # Its imports would add to the memory of every other trial.
    from itompi.bench.accuracy import errors_and_times

    # It takes hundreds of tracers a cell to see past the noise, so the grid is a smaller one.
    counts = [trial.per_cell * 4.0**power for power in range(-2, 3)]
    return errors_and_times(max(3 * trial.cells // 8, 8), trial.methods, [count for count in counts if count >= 1])


def messages(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    """What the first rank sends in a step."""
    found, variants = {}, message_variants(trial.per_cell)
    for name in variants:
        system = _started(trial._replace(method=None, steps=1), ranks, overrides_of(variants, name))
        sent, collectives = ranks.bytes_sent, ranks.collectives
        steps = take_whole_strides(system, trial.steps)
        found[name] = {
            "bytes_per_plane_cell": (ranks.bytes_sent - sent) / (steps * trial.cells**2),
            "collectives": (ranks.collectives - collectives) / steps,
        }
    return found


def compilation(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    """For a process whose cache is empty."""
    _started(trial._replace(cells=12, steps=2, is_developed=False), ranks)
    return {"seconds": Compilation.seconds}


def threads(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    systems = _started(trial, ranks), _started(trial._replace(threads=1), ranks)
    step, alone = _medians([system.step for system in systems], 2 * trial.steps, ranks)
    return {"step": step, "alone_step": alone}


def scaling(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    """One job on all ranks, against a separate job on each at once."""
    together, apart = _started(trial, ranks), _started(trial, Ranks())
    sent, collectives = ranks.bytes_sent, ranks.collectives
    together.step()
    sent, collectives = ranks.bytes_sent - sent, ranks.collectives - collectives
    actions: list[Callable[[], object]] = [together.step, apart.step]
    shared, separate = _medians(actions, 2 * trial.steps, ranks)
    return {"step": shared, "separate_step": separate, "bytes_sent": sent, "collectives": collectives}


def balance(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    """Nine tenths of the tracers in a tenth of the box, in gas that keeps them there."""
    count = round(trial.per_cell * trial.cells**3)
    crowd = {"count": count * 8 // 9, "region": {"shape": "box", "low": [0.2, 0, 0], "high": [0.3, 1, 1]}}
    overrides = {"initial.mach": 0.05, "tracers": {"crowd": crowd, "rest": {"count": count // 9}}}
    trial = trial._replace(is_developed=False)
    systems = [_started(trial, ranks, overrides | {"parallel.balance_every": every}) for every in (0, 10)]
    fixed, moved = _medians([system.step for system in systems], trial.steps, ranks)
    return {"fixed_step": fixed, "balanced_step": moved, "edges": systems[1].slabs.edges.tolist()}


def snapshot(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    system, folder = _started(trial._replace(steps=2), ranks), Path(trial.scratch)
    outputs = Outputs(system, folder, None)
    path = outputs.write_snapshot()
    assert path is not None
    length = ranks.broadcast(path.stat().st_size)
    payload = np.random.default_rng(0).bytes(math.ceil(length / ranks.size))

    def ours() -> None:
        outputs.snapshots.clear()
        outputs.write_snapshot()

    def plain() -> None:
        draft = folder / f"draft_{ranks.rank}"
        with draft.open("wb", buffering=0) as file:
            file.write(payload)
            os.fsync(file.fileno())
        draft.replace(folder / f"plain_{ranks.rank}")

    written, plainly = _medians([ours, plain], 5, ranks)
    outputs.close()
    return {"bytes": length, "seconds": written, "plain_seconds": plainly}


def paths(trial: Trial, ranks: Ranks) -> dict[str, Any]:
    count = min(10_000, round(trial.per_cell * trial.cells**3))
    recorded = _started(trial, ranks, {"tracers.gas.paths": {"count": count, "fields": ["density", "velocity_x"]}})
    plain, outputs = _started(trial, ranks), Outputs(recorded, Path(trial.scratch), None)

    def step_and_record() -> None:
        recorded.step()
        outputs.sample_paths(is_end=False)

    steps = 3 * trial.steps
    with_paths, without = _medians([step_and_record, plain.step], steps, ranks)
    writing = seconds(outputs.write_histories, ranks) / steps
    outputs.close()
    return {"count": count, "step": with_paths + writing, "plain_step": without}


KINDS = {
    kind.__name__: kind
    for kind in (
        develop, bandwidth, stepping, gas, tracers, shapes, size, accuracy, compilation, threads, scaling, messages,
        balance, snapshot, paths,
    )
}  # fmt: skip

if __name__ == "__main__":
    world, asked = Ranks.world(), Trial(*json.loads(sys.argv[1]))
    result = KINDS[asked.kind](asked, world)
    if world.is_root:
        print(json.dumps(result))
