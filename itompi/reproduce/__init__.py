"""The tests of Moseley, Teyssier & Abel (2026), from the runs to the figures and tables."""

from contextlib import ExitStack
from pathlib import Path

from itompi.errors import InputError
from itompi.parallel.ranks import Ranks
from itompi.reproduce.cases import SIZES, paper_cases
from itompi.reproduce.mixing_cases import mixing_cases
from itompi.reproduce.runs import StoppedEarly, claim, refuse_unfit_job, run_each
from itompi.reproduce.schemes import scheme_cases
from itompi.reproduce.sources import source_cases
from itompi.reproduce.spacing import spacing_cases, trace_each
from itompi.spelling import choose

__all__ = ["StoppedEarly", "reproduce"]


def reproduce(
    output: Path,
    size: str = "full",
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> None:
    """Run the paper's tests and ours in `output/runs`, then write `figures/`, `tables.md` and `results.json`.

    `size` is "full", "quick" or "tiny". `resume` keeps finished runs and continues the others. Under MPI every
    rank makes this call. A stopping signal during a run raises `StoppedEarly`.
    """
    ranks = Ranks.world()
    if resume and overwrite:
        raise InputError("--resume and --overwrite exclude each other")
    size = choose("the size", size, SIZES)
    output = Path(output).expanduser().absolute()
    cases = paper_cases(SIZES[size], output / "runs") | mixing_cases(size, output / "runs")
    cases |= scheme_cases(SIZES[size], output / "runs") | source_cases(size, output / "runs")
    cases |= spacing_cases(size, output / "runs")
    refuse_unfit_job(cases, ranks, threads)
    with ExitStack() as held:
        pending = ranks.on_root(lambda: claim(output, cases, resume, overwrite, held))
        run_each({name: cases[name] for name in pending}, ranks, threads)
        trace_each(output / "runs", size, ranks, threads)
        ranks.on_root(lambda: _write_results(output, size))


def _write_results(output: Path, size: str) -> None:
    # Only one rank needs the plotting libraries.
    from itompi.reproduce.results import write_results

    print("Measuring the runs and drawing the figures", flush=True)
    write_results(output, size)
    print(f"Wrote {output / 'tables.md'} and {output / 'figures'}", flush=True)
