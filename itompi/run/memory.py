"""Refusing a case that cannot fit in memory."""

import math
import os
import socket
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from itompi.case.case import Case
from itompi.case.keys.species import Species
from itompi.errors import InputError
from itompi.gas.state import GHOSTS
from itompi.grid import Grid
from itompi.mesh import make_mesh
from itompi.parallel.ranks import Ranks
from itompi.run.limits import ADDRESS_SPACE, LIBRARY_BYTES, process_limits
from itompi.tracers.bins import make_bins
from itompi.tracers.methods.base import make_method
from itompi.tracers.storage.pages import PAGE

_BYTES_PER_RANK = 250e6  # Python, the libraries and the compiler
_BYTES_PER_STRIP = 2300  # its random streams and its bookkeeping, which count in one dimension


def _tracer_count(species: Species, grid: Grid) -> float:
    if species.count is not None:
        return species.count
    cells, region = float(math.prod(grid.cells)), species.region
    if region and region.low and region.high:
        cells = min(cells, math.prod(b - a for a, b in zip(region.low, region.high, strict=True)) / grid.cell_volume)
    elif region and region.radius:
        cells = min(cells, (2 * region.radius) ** grid.dimensions / grid.cell_volume)
    elif region and region.axis:
        axis = "xyz".index(region.axis)
        cells *= min((region.thickness or grid.spacing[axis]) / grid.size[axis], 1.0)
    # How much gas passes a density threshold cannot be known yet.
    return 0.0 if species.min_density else (species.per_cell or 0.0) * cells


def _slots(case: Case) -> int:
    gas = case.gas
    has_sgs = gas.sgs or any(s.needs_sgs for s in case.tracers.values())
    return 4 + (gas.eos == "ideal") + bool(gas.dual_energy) + 6 * gas.magnetic + len(case.scalars) + has_sgs


def _bytes_per_cell(case: Case) -> int:
    """The gas is held twice. Beside it are the initial fields at first, and later what sources and tracers need."""
    starting = 40 + 8 * len(case.scalars) + 80 * case.gas.magnetic
    stepping = 16 + 24 * bool(case.gravity and case.gravity.self)
    stepping += (24 + 24) * bool(case.tracers)  # the mass fluxes, and what seeding leaves with the allocator
    stepping += sum(make_method(species).stride_bytes for species in case.tracers.values())
    return 16 * _slots(case) + 16 * bool(case.gravity) + max(starting, stepping)


def _table_bytes(case: Case, planes: int) -> int:
    """Of the tracers' coefficients in a slab, with their ghost cells. All species share one table of each kind."""
    grid = case.grid.build()
    mesh, largest = make_mesh(grid, 0, planes), Counter[str]()
    for species in case.tracers.values():
        largest |= Counter(make_method(species).table_bytes(mesh, _tracer_count(species, grid) / math.prod(grid.cells)))
    return largest.total()


def _ghost_bytes(case: Case) -> int:
    """What each rank holds of its neighbours' planes."""
    return 2 * GHOSTS * math.prod(case.grid.cells[1:]) * 16 * _slots(case) + _table_bytes(case, 0)


def bytes_needed(case: Case) -> float:
    """The arrays of all ranks together, for the first seeding and without ghost planes."""
    grid = case.grid.build()
    cells, bins = math.prod(grid.cells), make_bins(make_mesh(grid, 0, grid.cells[0]))
    total = float(_bytes_per_cell(case) * cells + _table_bytes(case, grid.cells[0]) - _table_bytes(case, 0))
    for species in case.tracers.values():
        tallies = len(species.peaks) + len(species.tallies or ())
        has_sources = bool(case.sinks or case.injections or case.gas.density_floor)
        each = 36 + 8 * (tallies + len(species.peaks) + has_sources + (not species.follows_all_gas))
        # Each tally's values before and after a step. In a stride it also has up to six sums, and their table.
        total += cells * (tallies * (16 + 104 * species.takes_intervals) + 40 * has_sources)
        # A snapshot within a stride shows a copy that has been moved.
        copies = 1 + (species.every != 1 and (not case.output.exact_times or case.time.max_steps is not None))
        count = _tracer_count(species, grid)
        part_filled = min(count, bins.total) * PAGE  # a page in each bin
        total += (count * copies + part_filled) * each + _BYTES_PER_STRIP * bins.total / bins.per_strip
    return total


def bytes_available(already_ours: float) -> float:
    """On this node, within the limits of the container or the SLURM job."""
    limits = [psutil.virtual_memory().available + already_ours]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            base, name = ("memory", "memory.limit_in_bytes") if "memory" in controllers else ("", "memory.max")
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(float(Path(f"/sys/fs/cgroup/{base}/{folder}/{name}").read_text()))
    with suppress(KeyError, ValueError):
        # A step that asks for memory by node may still inherit the job's limit by CPU. Zero is no limit.
        per_node = os.environ.get("SLURM_MEM_PER_NODE")
        megabytes = float(per_node or float(os.environ["SLURM_MEM_PER_CPU"]) * float(os.environ["SLURM_CPUS_ON_NODE"]))
        limits.append(megabytes * 2**20 or math.inf)
    return min(limits)


def _advice(needed: float, per_rank: float, available: float, on_node: int, most_ranks: int) -> str:
    """The ranks that would do: as many on a node as now if the grid allows that many, or else one."""
    for per_node in (on_node, 1):
        room = available / per_node - per_rank
        if room > 0 and (enough := math.ceil(needed / room)) <= most_ranks:
            nodes = math.ceil(enough / per_node)
            return f"at least {enough} ranks, at {per_node} per node on {nodes} such node(s)"
    return f"larger nodes (this grid allows at most {most_ranks} ranks)"


def _refuse_over_process_limits(share: float) -> None:
    held = psutil.Process().memory_info()
    for name, limit in process_limits().items():
        besides = max(held.vms if name == ADDRESS_SPACE else getattr(held, "data", 0), LIBRARY_BYTES[name])
        if share + besides > limit:
            raise InputError(
                f"this case needs about {(share + besides) / 1e9:,.1f} GB of memory in each rank, but `{name}` "
                f"limits a process to {limit / 1e9:.1f} GB; raise it, or use more ranks or fewer cells or tracers"
            )


def node_memory(ranks: Ranks) -> tuple[int, int, float]:
    """The number of nodes, the most ranks on one, and the least bytes that one has for the job."""
    host = socket.gethostname()
    processes = ranks.allgather((host, psutil.Process().memory_info().rss))
    hosts = Counter(name for name, _ in processes)
    already_ours = sum(held for name, held in processes if name == host)
    return len(hosts), max(hosts.values()), min(ranks.allgather(bytes_available(already_ours)))


def refuse_if_too_large(case: Case, ranks: Ranks) -> None:
    nodes, on_node, available = node_memory(ranks)
    needed, ghosts = bytes_needed(case), _ghost_bytes(case)
    per_rank = _BYTES_PER_RANK + ghosts
    if needed > (available / on_node - per_rank) * ranks.size:
        advice = _advice(needed, per_rank, available, on_node, max(case.grid.cells[0] // GHOSTS, 1))
        in_all = needed + per_rank * ranks.size
        raise InputError(
            f"this case needs about {in_all / 1e9:,.1f} GB of memory, but its {nodes} node(s) have "
            f"{available / 1e9:.1f} GB free each; use {advice}, or fewer cells or tracers"
        )
    with ranks.sharing_errors():
        _refuse_over_process_limits(needed / ranks.size + ghosts)
