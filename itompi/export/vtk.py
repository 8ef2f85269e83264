"""A line for each tracer, as VTK's PolyData. It is in code units, to lie over the run's other files in ParaView."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from itompi.errors import InputError
from itompi.export.choices import chosen_columns
from itompi.export.streaming import blocks, masses, new_file
from itompi.io.reading import Paths


class _Array(NamedTuple):
    section: str  # as the XML format names it
    name: str
    length: int
    is_whole: bool = False
    components: int = 1

    @property
    def size(self) -> int:
        return 8 * self.length * self.components


# The file in order: bytes as they are, and room for each array.
Layout = list[bytes | _Array]


def write(paths: Paths, output: Path, names: Sequence[str], overwrite: bool) -> None:
    if output.suffix.lower() not in (".vtp", ".vtk", ""):
        raise InputError(f"VTK tells formats by their suffix, so {output} must end in .vtp, or .vtk for the legacy one")
    columns = chosen_columns(paths, [], ["time", *["redshift"] * (paths.redshift is not None)]) | chosen_columns(
        paths, names, paths.fields
    )
    is_legacy = output.suffix.lower() == ".vtk"
    ends = np.cumsum(np.diff(paths.spans))
    count = int(ends[-1])
    points, order = _Array("Points", "position", count, components=3), _Array("Lines", "connectivity", count, True)
    fields = {_Array("PointData", name, count): column for name, column in columns.items()}
    with new_file(output, overwrite) as draft, draft.open("wb") as file:
        whole = {_Array("Lines", "offsets", len(ends) + is_legacy, True): np.append(0, ends) if is_legacy else ends}
        whole[_Array("CellData", "id", len(ends), True)] = paths.ids
        if np.isfinite(found := masses(paths)).any():
            whole[_Array("CellData", "mass", len(ends))] = found
        places = {}
        for item in (_legacy if is_legacy else _xml)([points, *whole, order, *fields], count, len(ends)):
            if isinstance(item, bytes):
                file.write(item)
            else:
                places[item] = file.tell()
                file.seek(item.size, 1)

        def append(array: _Array, values: np.ndarray) -> None:
            file.seek(places[array])
            places[array] += file.write(np.ascontiguousarray(values, "<>"[is_legacy] + "fi"[array.is_whole] + "8").data)

        for array, values in whole.items():
            append(array, values)
        done = 0
        for block in blocks(paths):
            xyz = block.part.positions(True).swapaxes(0, 1)[block.present]
            append(points, xyz)
            append(order, np.arange(done, done := done + len(xyz)))
            for array, column in fields.items():
                append(array, column.read(block.part).T[block.present])


def _xml(arrays: Sequence[_Array], points: int, lines: int) -> Layout:
    text = [
        '<?xml version="1.0"?>',
        '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<PolyData><Piece NumberOfPoints="{points}" NumberOfLines="{lines}">',
    ]
    data: Layout = []
    offset = 0
    for section in ("PointData", "CellData", "Points", "Lines"):
        text.append(f"<{section}>")
        for array in (array for array in arrays if array.section == section):
            text.append(
                f'<DataArray type="{"Int64" if array.is_whole else "Float64"}" Name={quoteattr(array.name)} '
                f'NumberOfComponents="{array.components}" format="appended" offset="{offset}"/>'
            )
            data += [array.size.to_bytes(8, "little"), array]
            offset += 8 + array.size
        text.append(f"</{section}>")
    text += ["</Piece></PolyData>", '<AppendedData encoding="raw">', "_"]
    return ["\n".join(text).encode(), *data, b"\n</AppendedData>\n</VTKFile>\n"]


def _legacy(arrays: Sequence[_Array], points: int, lines: int) -> Layout:
    layout: Layout = [b"# vtk DataFile Version 5.1\nPaths of tracers\nBINARY\nDATASET POLYDATA"]
    headings = {"Points": "", "Lines": f"\nLINES {lines + 1} {points}"}
    headings |= {"CellData": f"\nCELL_DATA {lines}", "PointData": f"\nPOINT_DATA {points}"}
    for section, heading in headings.items():
        members = [array for array in arrays if array.section == section]
        layout.append((heading + f"\nFIELD FieldData {len(members)}" * section.endswith("Data")).encode())
        for array in members:
            kind = "vtktypeint64" if array.is_whole else "double"
            label = {"Points": f"POINTS {points}", "Lines": array.name.upper()}.get(section)
            layout += [f"\n{label or f'{quote(array.name)} 1 {array.length}'} {kind}\n".encode(), array]
    return [*layout, b"\n"]
