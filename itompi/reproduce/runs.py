"""Deciding which runs are still to do, without losing earlier results, and doing them."""

import math
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from itompi.case.case import Case, refuse_changed_physics
from itompi.case.text import read_text
from itompi.errors import InputError, RunError
from itompi.gas.state import GHOSTS
from itompi.io.reading.run import read_summary, snapshot_files
from itompi.parallel.launch import default_threads
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.run.directory import RunDirectory
from itompi.run.lock import DirectoryLock
from itompi.run.memory import refuse_if_too_large
from itompi.run.signals import stop_on_signals
from itompi.simulation import Simulation

_VIEWED = ("columns", "joint", "log_ratio", "spectra", "spectral_errors")
_FIGURES = (
    *("kick_shapes", "pulse_godunov", "pulse_moncen", "pulse_coefficients", "trajectories", "sheet"),
    *(f"{name}_{kernel}" for name in _VIEWED for kernel in ("cic", "cell")),
    *("covariance", "headline", "dye", "spacing"),
)
_PRODUCTS = ("tables.md", "results.json", *(f"figures/{name}.png" for name in _FIGURES))
_DISK_BYTES_PER_TRACER = 112  # two snapshots and a checkpoint


class StoppedEarly(RunError):
    """A signal stopped a run at a checkpoint."""


def refuse_unfit_job(cases: Mapping[str, Case], ranks: Ranks, threads: int | None) -> None:
    """Raise now what the last run would otherwise raise after all the others."""
    Team(default_threads() if threads is None else threads)
    for case in cases.values():
        Slabs.even(case.grid.build(), ranks, least_planes=GHOSTS)
        refuse_if_too_large(case, ranks)


def claim(output: Path, cases: Mapping[str, Case], resume: bool, overwrite: bool, held: ExitStack) -> list[str]:
    """Lock `output` until `held` closes, clear it if asked, and name the runs that remain. For rank 0."""
    try:
        output.mkdir(parents=True, exist_ok=True)
        held.callback(DirectoryLock(output).release)
    except OSError as error:
        raise InputError(f"cannot use {output} as the output directory: {error.strerror}") from None
    # Products without runs beside them are not ours to redraw.
    may_replace = overwrite or (resume and (output / "runs").exists())
    if not may_replace and any((output / name).exists() for name in ("runs", *_PRODUCTS)):
        advice = "" if resume else "--resume to go on, "
        raise InputError(
            f"{output} holds earlier results; use {advice}--overwrite to replace them, or another --output"
        )
    if resume:
        _refuse_other_size(output, cases)
    pending = {name: case for name, case in cases.items() if not (resume and _is_finished(case))}
    directories = [RunDirectory(case, resume, overwrite) for case in pending.values()]
    for directory in directories:
        directory.check()
    _refuse_if_disk_is_short(output, list(pending.values()))
    if overwrite:
        # All at once, so that a later --resume never mixes old runs with new.
        for name in _PRODUCTS:
            (output / name).unlink(missing_ok=True)
        for directory, case in zip(directories, pending.values(), strict=True):
            directory.claim()
            try:
                directory.prepare(case, None)
            finally:
                directory.release()
    return list(pending)


def _home(case: Case) -> Path:
    return Path(str(case.output.directory))


def _refuse_other_size(output: Path, cases: Mapping[str, Case]) -> None:
    for case in cases.values():
        earlier = _home(case) / "case.toml"
        if earlier.exists():
            text = read_text(earlier, "the earlier case")
            try:
                refuse_changed_physics(case, text)
            except InputError:
                raise InputError(
                    f"{output} holds runs of another size or version, such as {earlier.parent.name}; "
                    "resume with the options that made them, or use --overwrite or another --output"
                ) from None


def _is_finished(case: Case) -> bool:
    with suppress(InputError):
        summary = read_summary(_home(case) / "summary.json")
        return summary.get("status") == "finished" and len(snapshot_files(_home(case))) >= 2
    return False


def _refuse_if_disk_is_short(output: Path, cases: list[Case]) -> None:
    tracers = sum(
        species.count or (species.per_cell or 0) * math.prod(case.grid.cells)
        for case in cases
        for species in case.tracers.values()
    )
    reused = sum(path.stat().st_size for case in cases for path in _home(case).glob("*.h5"))
    needed, free = tracers * _DISK_BYTES_PER_TRACER - reused, shutil.disk_usage(output).free
    if needed > free:
        raise InputError(
            f"these runs need about {needed / 1e9:.1f} GB, but {output} has {free / 1e9:.1f} GB free; "
            "use another --output or a smaller size, such as --quick"
        )


def run_each(cases: Mapping[str, Case], ranks: Ranks, threads: int | None) -> None:
    # A signal between two runs stops the next one at its first checkpoint.
    with stop_on_signals():
        for number, (name, case) in enumerate(cases.items(), start=1):
            if ranks.is_root:
                print(f"Run {number} of {len(cases)}: {name}", flush=True)
            summary = Simulation(case, threads=threads, resume=True).run()
            if summary["status"] != "finished":
                raise StoppedEarly(f"stopped by {summary['reason']} during {name}; --resume goes on from there")
