"""Small files that show ParaView a run's snapshots without copying their data.

XDMF would mirror an [x, y, z] array, so the gas goes through VTKHDF, which can turn its axes.
"""

import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from itompi.grid import AXES, Grid
from itompi.io.atomic import write_whole
from itompi.io.snapshot import padded_shape

FOLDER = "paraview"


def snapshot_name(number: int) -> str:
    return f"snapshot_{number:05d}.h5"


def _grid_name(number: int) -> str:
    return f"grid_{number:05d}.vtkhdf"


def _grid_view(grid: Grid, number: int, field_names: Sequence[str]) -> bytes:
    shape = padded_shape(grid)
    thin = min(grid.spacing)
    spacing, origin = (
        (*grid.spacing, thin, thin)[:3],
        [0.0 if d < grid.dimensions else 0.5 - thin / 2 for d in range(3)],
    )
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        image = file.create_group("VTKHDF")
        # The image's first axis is the array's last, and `Direction` points it along z.
        image.attrs.update(
            Version=[1, 0],
            Type=np.bytes_("ImageData"),
            WholeExtent=[0, shape[2], 0, shape[1], 0, shape[0]],
            Origin=origin,
            Spacing=spacing[::-1],
            Direction=np.eye(3)[::-1].ravel(),
        )
        for name in field_names:
            layout = h5py.VirtualLayout(shape, np.float64)
            layout[...] = h5py.VirtualSource(f"../{snapshot_name(number)}", f"grid/{name}", shape)
            image.create_virtual_dataset(f"CellData/{name}", layout)
    return content.getvalue()


def _tracer_view(species: str, columns: Sequence[str], snapshots: Sequence[Mapping[str, Any]]) -> bytes:
    root = ElementTree.Element("Xdmf", Version="2.0")
    series = ElementTree.SubElement(
        ElementTree.SubElement(root, "Domain"),
        "Grid",
        Name=species,
        GridType="Collection",
        CollectionType="Temporal",
    )
    for number, snapshot in enumerate(snapshots):
        count = str(snapshot["counts"][species])
        if count == "0":
            continue
        points = ElementTree.SubElement(series, "Grid", Name=species, GridType="Uniform")
        ElementTree.SubElement(points, "Time", Value=repr(snapshot["time"]))
        ElementTree.SubElement(
            points, "Topology", TopologyType="Polyvertex", NumberOfElements=count, NodesPerElement="1"
        )
        geometry = ElementTree.SubElement(points, "Geometry", GeometryType="X_Y_Z")
        for column in columns:
            is_position = column in [f"position_{axis}" for axis in AXES]
            parent = (
                geometry if is_position else ElementTree.SubElement(points, "Attribute", Name=column, Center="Node")
            )
            number_type = "Int" if column == "index" else "Float"
            item = ElementTree.SubElement(
                parent, "DataItem", Dimensions=count, NumberType=number_type, Precision="8", Format="HDF"
            )
            item.text = f"../{snapshot_name(number)}:/{species}/particle_{column}"
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def update_views(
    directory: Path, grid: Grid, field_names: Sequence[str], columns: Mapping[str, Sequence[str]],
    snapshots: Sequence[Mapping[str, Any]],
) -> None:  # fmt: skip
    """Add the latest of `snapshots`, each of which has a time and counts by species."""
    folder, latest = directory / FOLDER, len(snapshots) - 1
    folder.mkdir(exist_ok=True)
    write_whole(folder / _grid_name(latest), _grid_view(grid, latest, field_names))
    files = [{"name": _grid_name(number), "time": snapshot["time"]} for number, snapshot in enumerate(snapshots)]
    write_whole(folder / "grid.vtkhdf.series", json.dumps({"file-series-version": "1.0", "files": files}))
    for species, names in columns.items():
        write_whole(folder / f"tracers_{species}.xmf", _tracer_view(species, names, snapshots))
