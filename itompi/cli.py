"""The `itompi` command. Each subcommand imports only what it needs."""

import gc
import io
import os
import shlex
import sys
import time
import traceback
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from itompi.errors import InputError, RunError, command_line
from itompi.parallel.launch import launched
from itompi.run.limits import refuse_tiny_limits
from itompi.run.signals import stop_on_signals
from itompi.version import VERSION

FAILED, BAD_INPUT, STOPPED_EARLY = 1, 2, 75
# Seconds for the first rank to print its usage in, since a launcher may end all when one has failed.
_PATIENCE = 3.0

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

Threads = Annotated[
    int | None,
    typer.Option(help="Threads in each rank. [default: SLURM_CPUS_PER_TASK or 1]", show_default=False),
]


# Every rank reads the same arguments, so all but the first keep silent until a command starts.
_silence = ExitStack()


class _Command(TyperCommand):
    def invoke(self, ctx: Any) -> Any:
        _silence.close()
        if self.name != "cases":
            refuse_tiny_limits()
        return super().invoke(ctx)


def _import_for_good(module: str) -> None:
    """What an import makes lasts to the end, so the garbage collector need never go through it."""
    gc.disable()
    try:
        import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"itompi {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Tracer particles that follow the gas. Exit status: 0 finished, 1 failed, 2 bad input, 75 stopped early."""


@app.command(cls=_Command)
def run(
    case: Annotated[str, typer.Argument(help="A TOML file, or the name of a built-in case.")],
    output: Annotated[Path | None, typer.Option(help="The directory for results.", metavar="DIR")] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", help="Change a key, as in gas.cfl=0.4.", metavar="KEY=VALUE")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint, if there is one.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")] = False,
    threads: Threads = None,
) -> None:
    """Run a case, alone or under mpiexec or srun."""
    from itompi.case.case import Case
    from itompi.case.text import parse_assignment
    from itompi.parallel.ranks import Ranks
    from itompi.run.directory import RunDirectory

    # A signal during set-up stops the run at its first checkpoint.
    with stop_on_signals() as stop:
        ranks = Ranks.world()
        stop.listen()  # MPI may have put in handlers of its own
        with ranks.sharing_errors():
            overrides = dict(map(parse_assignment, assignments or []))
            settings = Case.load(case, overrides | ({"output.directory": output} if output else {}))
        ranks.on_root(lambda: RunDirectory(settings, resume, overwrite).check())
        from itompi.simulation import Simulation

        summary = Simulation(settings, threads=threads, resume=resume, overwrite=overwrite).run()
    if summary["status"] != "finished":
        raise typer.Exit(STOPPED_EARLY)


@app.command(cls=_Command)
def cases(name: Annotated[str | None, typer.Argument(help="The case to print.")] = None) -> None:
    """List the built-in cases, or print one to edit."""
    from itompi.case.case import BUILT_IN
    from itompi.spelling import choose

    if name is not None:
        print(BUILT_IN[choose("a built-in case", name, BUILT_IN)].read_text("utf-8"), end="")
        return
    for known, path in BUILT_IN.items():
        print(f"{known:20}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}")


@app.command(cls=_Command)
def report(directory: Annotated[Path, typer.Argument(help="A run's directory.")]) -> None:
    """Write DIRECTORY/report/index.html, its figures and statistics.json."""
    _write_report(directory)


def _write_report(directory: Path) -> None:
    from itompi.analysis.report import write_report

    if launched()[1] == 0:
        print(f"Wrote {write_report(directory)}")


def _many(flag: str, meaning: str, metavar: str) -> Any:
    return typer.Option(flag, help=f"{meaning} May be repeated.", metavar=metavar)


def _one(meaning: str, metavar: str) -> Any:
    return typer.Option(help=meaning, metavar=metavar, show_default=False)


@app.command(cls=_Command)
def trace(
    source: Annotated[list[Path], typer.Argument(help="A run's directory or its files, from itompi or another code.")],
    output: Annotated[Path, _one("The directory for results.", "DIR")],
    start: Annotated[str | None, _one("When to seed: a time, z=2, first or last. [default: first]", "T")] = None,
    end: Annotated[str | None, _one("Where to stop; before --start goes backward. [default: last]", "T")] = None,
    where: Annotated[str | None, _one('The cells to seed, as in "density > 5 & x < 0.5".', "CONDITION")] = None,
    origins: Annotated[list[str] | None, _many("--origin", "A class of gas at the far end.", "NAME=CONDITION")] = None,
    stars: Annotated[list[int] | None, _many("--star", "Follow the gas of this star or sink backward.", "ID")] = None,
    count: Annotated[int | None, _one("The number of tracers.", "N")] = None,
    assignments: Annotated[list[str] | None, _many("--set", "A species' key, as in method=flux.", "KEY=VALUE")] = None,
    between: Annotated[str, _one("Between snapshots: auto (the default), blend, flight or solver.", "WAY")] = "auto",
    replay: Annotated[bool, typer.Option(help="Our runs: run the gas again, or estimate it from snapshots.")] = True,
    level: Annotated[int | None, _one("Other codes: resample to this level. [default: their own cells]", "N")] = None,
    box: Annotated[str | None, _one('Other codes: the part to keep, as in "x=0.2:0.6,y=0:0.5".', "RANGES")] = None,
    boundaries: Annotated[str | None, _one('Other codes: such as "[periodic, reflecting]".', "FACES")] = None,
    gamma: Annotated[str | None, _one("Other codes: the adiabatic index, if the files lack it.", "G")] = None,
    scalars: Annotated[
        list[str] | None, _many("--scalar", "Other codes: a dye that was not recognised.", "NAME")
    ] = None,
    fields: Annotated[list[str] | None, _many("--field", "Other codes: a field to carry, such as Ye.", "NAME")] = None,
    sinks: Annotated[str | None, _one("Other codes: the cells that may lose or gain mass.", "CONDITION")] = None,
    report: Annotated[bool, typer.Option("--report", help="Write the report too.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint, if there is one.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")] = False,
    threads: Threads = None,
) -> None:
    """Follow the gas of a finished run, forward or backward, alone or under mpiexec."""
    _import_for_good("itompi.trace.tracing")
    from itompi.trace import trace as follow

    summary = follow(
        source, output, start=start, end=end, where=where, origins=origins, stars=stars, count=count, set=assignments,
        between=between, replay=replay, level=level, box=box, boundaries=boundaries, gamma=gamma, scalars=scalars,
        fields=fields, sinks=sinks, resume=resume, overwrite=overwrite, threads=threads,
    )  # fmt: skip
    if summary["status"] != "finished":
        raise typer.Exit(STOPPED_EARLY)
    if report:
        _write_report(output)
    elif launched()[1] == 0:
        print(f"For the pictures: itompi report {shlex.quote(str(output))}")


class _CommandWithLists(_Command):
    """Its lists take all the words that follow them, as in --ids 3 5 8."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words: list[str] = []
        flag = ""
        for word in args:
            if word.startswith("--"):
                flag = word
            elif flag in ("--ids", "--columns") and words[-1] != flag:
                words.append(flag)
            words.append(word)
        return super().parse_args(ctx, words)


@app.command(cls=_CommandWithLists)
def export(
    directory: Annotated[Path, typer.Argument(help="A run's or a trace's directory, or a file of paths.")],
    format: Annotated[str, _one("netcdf, vtk, text, winnet or xnet.", "NAME")],
    output: Annotated[Path, _one("A file for netcdf and vtk, and a directory for the others.", "PATH")],
    species: Annotated[str | None, _one("Whose paths, if several have some.", "NAME")] = None,
    ids: Annotated[list[str] | None, _one("Only these tracers.", "ID...")] = None,
    columns: Annotated[list[str] | None, _one("Only these: NAME, NAME=FIELD or NAME=NUMBER.", "COLUMN...")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
) -> None:
    """Write recorded paths in another program's format."""
    from itompi.export import export as write

    if launched()[1] == 0:
        print(
            f"Wrote {write(directory, output, format, species=species, ids=ids, columns=columns, overwrite=overwrite)}"
        )


@app.command(cls=_Command)
def reproduce(
    output: Annotated[Path, typer.Option(help="The directory for results.", metavar="DIR")] = Path("reproduction"),
    quick: Annotated[bool, typer.Option("--quick", help="Smaller runs that take a few minutes.")] = False,
    size: Annotated[str | None, typer.Option(help="full (the default), quick or tiny.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Keep finished runs and go on with the rest.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")] = False,
    threads: Threads = None,
) -> None:
    """Run the paper's tests, alone or under mpiexec, and write its figures and tables."""
    from itompi import reproduce as paper

    if quick and size:
        raise InputError("--quick and --size exclude each other")
    try:
        paper.reproduce(output, size or ("quick" if quick else "full"), threads, resume, overwrite)
    except paper.StoppedEarly:
        raise typer.Exit(STOPPED_EARLY) from None


@app.command(cls=_Command)
def bench(
    cells: Annotated[int, typer.Option(min=4, help="Cells along each axis.")] = 64,
    per_cell: Annotated[int, typer.Option(min=1, help="Tracers per cell.")] = 16,
    steps: Annotated[int, typer.Option(min=1, help="Steps to time.")] = 12,
    cores: Annotated[int | None, typer.Option(min=1, help="Most ranks or threads. [default: all cores]")] = None,
    methods: Annotated[list[str] | None, typer.Option("--method", help="Time only these methods.")] = None,
    parts: Annotated[
        list[str] | None,
        typer.Option(
            "--part",
            help="methods, gas, tracers, shapes, accuracy, compilation, scaling, balance, output, "
            "sinks, reading, tracing, meshes, exports, or size (only if named).",
        ),
    ] = None,
    output: Annotated[
        Path, typer.Option(help="The JSON file for results. The figure of accuracy goes beside it.", metavar="FILE")
    ] = Path("bench.json"),
) -> None:
    """Measure speed and memory on this machine. It starts its own ranks."""
    from itompi.bench.suite import bench

    bench(cells, per_cell, steps, cores, methods or [], parts or [], output)


@app.command(cls=_Command)
def check(threads: Threads = None) -> None:
    """Say whether this installation is fit, and compile the main kernels. Launch it as you would a run."""
    from itompi.check import check_installation

    check_installation(threads)


def _drop_unwritable_output() -> None:
    """Python would replace the exit status, which job scripts act on, if its last flush failed."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main() -> None:
    # Ranks do no linear algebra, and idle BLAS threads would crowd them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with command_line(), _silence:
            if launched()[1] != 0:
                _silence.enter_context(redirect_stdout(io.StringIO()))
                _silence.enter_context(redirect_stderr(io.StringIO()))
            app(prog_name="itompi", standalone_mode=True)
    except (InputError, RunError, OSError, MemoryError) as error:
        from itompi.parallel.ranks import announce_failure

        status = BAD_INPUT if isinstance(error, InputError) else FAILED
        announce_failure(f"itompi: error: {str(error) or 'out of memory'}", status)
        sys.exit(status)
    except SystemExit as leaving:
        if leaving.code == BAD_INPUT and launched()[1] != 0:
            time.sleep(_PATIENCE)
        if leaving.code not in (0, None, BAD_INPUT, STOPPED_EARLY):
            from itompi.parallel.ranks import abort_all

            abort_all()
        raise
    except BaseException:
        from itompi.parallel.ranks import abort_all

        traceback.print_exc()
        abort_all()
        sys.exit(FAILED)
    finally:
        _drop_unwritable_output()
        gc.freeze()  # or Python would go through all of numba's objects several times on its way out
