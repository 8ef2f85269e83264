"""A text file for each tracer, with a row for each of its samples."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from itompi.export.choices import chosen_columns
from itompi.export.decimals import WIDTH, as_lines
from itompi.export.streaming import blocks, masses, new_tracer_files
from itompi.io.reading import Paths
from itompi.io.reading.columns import Column, Unit, position_columns, remarks

# The lines above a tracer's rows, from its id, a sentence about it, and those rows.
Heading = Callable[[int, str, np.ndarray], str]


def write(paths: Paths, output: Path, names: Sequence[str], overwrite: bool) -> None:
    columns = chosen_columns(
        paths, names, ["time", *["redshift"] * (paths.redshift is not None), *position_columns(paths), *paths.fields]
    )
    units = "" if paths.units else "; code units"
    write_files(paths, output, columns, lambda _, about, __: f"# {about}{units}\n{labels(columns)}\n", "txt", overwrite)


def labels(columns: Mapping[str, Column]) -> str:
    """A comment with one word over each column, such as density[g.cm-3]."""

    def label(name: str, symbol: str | None) -> str:
        return "_".join(name.split()) + ("" if symbol in (None, "1") else f"[{str(symbol).replace(' ', '.')}]")

    line = "".join(" " + label(name, column.unit.symbol).rjust(WIDTH - 1) for name, column in columns.items())
    return "# " + line[1:].removeprefix("  ")


def write_files(
    paths: Paths, directory: Path, columns: Mapping[str, Column], heading: Heading, suffix: str, overwrite: bool
) -> None:
    unit, digits = Unit.of("mass", paths.units), len(str(paths.ids[-1]))
    with new_tracer_files(directory, overwrite) as draft:
        weights = unit.convert(masses(paths))
        for block in blocks(paths):
            table = np.empty((len(columns), *block.present.shape))
            for values, column in zip(table, columns.values(), strict=True):
                values[:] = column.values(block.part)
            for place, number in enumerate(block.part.paths.ids.tolist()):
                rows, mass = table[:, place, block.present[place]].T, weights[block.tracers][place]
                about = f"tracer {number}" + f", mass {mass:.12e}{' g' * bool(paths.units)}" * int(np.isfinite(mass))
                about += remarks(paths)
                content = heading(number, about, rows).encode() + as_lines(rows)
                (draft / f"tracer_{number:0{digits}d}.{suffix}").write_bytes(content)
