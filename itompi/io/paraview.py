"""Small files that show ParaView a run's snapshots without copying their data.

VTK wants an image indexed [z, y, x]. It can turn an image's axes, but its filters then go wrong, so
virtual datasets transpose the arrays as they are read. Only the corners of another code's own cells are stored, and
the x, y and z of tracers on a curved mesh.
"""

import html
import io
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from itompi.errors import InputError
from itompi.grid import AXES, Grid
from itompi.io.atomic import cannot_write, write_whole
from itompi.io.attributes import padded_shape
from itompi.io.hexahedra import corners_of
from itompi.io.joint_file import whole_hdf5
from itompi.io.reading.leaves import LEAVES, MeshKey
from itompi.io.reading.run import snapshot_files
from itompi.io.reading.snapshot import Snapshot, read_snapshot

FOLDER = "paraview"
_POSITIONS = tuple(f"position_{axis}" for axis in AXES)
_CELL_TYPES = {2: 3, 4: 9, 8: 12}  # VTK's numbers for a line, a quadrilateral and a hexahedron, by their corners

Shape = tuple[int, ...]
# A block of an array: a fixed index along some of its axes.
Block = dict[int, int]


def _select(space: Any, block: Block) -> Any:
    shape = space.shape
    space.select_hyperslab(
        tuple(block.get(axis, 0) for axis in range(3)), tuple(1 if axis in block else shape[axis] for axis in range(3))
    )
    return space


def _add_virtual(file: h5py.File, name: str, shape: Shape, source: str, source_shape: Shape, blocks: Any) -> None:
    """`blocks` are pairs of a block of the new dataset and the block of `source` that fills it, in order."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_fill_value(np.array(np.nan))  # shown if the snapshot is gone
    ours, theirs = h5py.h5s.create_simple(shape), h5py.h5s.create_simple(source_shape)
    for target, origin in blocks:
        plan.set_virtual(_select(ours, target), b".", source.encode(), _select(theirs, origin))
    file[name] = h5py.Dataset(
        h5py.h5d.create(file.id, None, h5py.h5t.NATIVE_DOUBLE, h5py.h5s.create_simple(shape), plan)
    )


def _x_last(nx: int, ny: int, nz: int) -> Iterator[tuple[Block, Block]]:
    """From [x, y, z] to [y, z, x]: plane by plane, or line by line in a long, thin box."""
    if nx <= 8 * ny * nz:
        return (({2: i}, {0: i}) for i in range(nx))
    return (({0: j, 1: k}, {1: j, 2: k}) for j in range(ny) for k in range(nz))


def _z_first(ny: int, nz: int) -> Iterator[tuple[Block, Block]]:
    """From [y, z, x] to [z, y, x]."""
    return (({1: j}, {0: j}) for j in range(ny)) if ny <= 8 * nz else (({0: k}, {1: k}) for k in range(nz))


@lru_cache(maxsize=1)
def _image(grid: Grid, field_names: tuple[str, ...]) -> bytes:
    """A VTKHDF file that lacks only its links, /fields/0 and so on, to a snapshot."""
    nx, ny, nz = shape = padded_shape(grid)
    thin = min(grid.spacing)
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.create_group("VTKHDF").attrs.update(
            Version=[1, 0],
            Type=np.bytes_("ImageData"),
            WholeExtent=[0, nx, 0, ny, 0, nz],
            # Tracers are at 0.5 on an absent axis.
            Origin=(*grid.origin, 0.5 - thin / 2, 0.5 - thin / 2)[:3],
            Spacing=(*grid.spacing, thin, thin)[:3],
            Direction=np.eye(3).ravel(),
        )
        # A mapping keeps the order of its elements. One stage would need a mapping a line; two need one a plane.
        for number, name in enumerate(field_names):
            halfway = f"/halfway/{number}"
            _add_virtual(file, halfway, (ny, nz, nx), f"/fields/{number}", shape, _x_last(*shape))
            _add_virtual(file, f"/VTKHDF/CellData/{name}", shape[::-1], halfway, (ny, nz, nx), _z_first(ny, nz))
    return content.getvalue()


def _add_cells(file: h5py.File, points: np.ndarray, corners: np.ndarray) -> None:
    """Make it a VTKHDF file of leaves, without their fields."""
    group = file.create_group("VTKHDF")
    group.attrs.update(Version=[1, 0], Type=np.bytes_("UnstructuredGrid"))
    group.update(NumberOfPoints=[len(points)], NumberOfCells=[len(corners)], NumberOfConnectivityIds=[corners.size])
    group.update(Points=points, Connectivity=corners.ravel())
    group["Offsets"] = np.arange(0, corners.size + 1, corners.shape[1], dtype=corners.dtype)
    group["Types"] = np.full(len(corners), _CELL_TYPES[corners.shape[1]], np.uint8)


def _add_list(file: h5py.File, name: str, target: str, source: str, count: int, dtype: type = np.float64) -> None:
    """The XDMF reader follows no link. To HDF5, a % in a source's name begins a pattern."""
    layout = h5py.VirtualLayout((count,), dtype)
    layout[...] = h5py.VirtualSource(target, source.replace("%", "%%"), layout.shape)
    file.create_virtual_dataset(name, layout, np.nan if dtype is np.float64 else -1)


def _add_arrays(file: h5py.File, snapshot: Snapshot) -> None:
    """The gas, and the tracers' arrays by number: XDMF cannot spell every name."""
    leaves, target = snapshot.leaves, f"../{snapshot.path.name}"
    for number, name in enumerate(snapshot.gas):
        if leaves is None:
            file[f"fields/{number}"] = h5py.ExternalLink(target, f"/grid/{name}")
        else:
            _add_list(file, f"VTKHDF/CellData/{name}", target, f"/{LEAVES}/{name}", len(leaves.cells))
    for number, species in enumerate(snapshot.species.values()):
        is_bent = snapshot.domain.axes != tuple(AXES)
        xyz = dict(zip(_POSITIONS, species.cartesian_positions.T, strict=True)) if is_bent else {}
        for place, column in enumerate(species.columns if len(species) else ()):
            name, source = f"tracers/{number}/{place}", f"/{species.name}/particle_{column}"
            if column in xyz:
                file[name] = xyz[column]
            else:
                _add_list(file, name, target, source, len(species), np.int64 if column == "index" else np.float64)


def _points(name: str, time: float, count: int = 0, columns: Sequence[str] = (), links: str = "") -> str:
    """A species at one time, as an XDMF grid."""
    points = ElementTree.Element("Grid", Name=name, GridType="Uniform")
    ElementTree.SubElement(points, "Time", Value=repr(time))
    ElementTree.SubElement(
        points, "Topology", TopologyType="Polyvertex", NumberOfElements=str(count), NodesPerElement="1"
    )
    geometry = ElementTree.SubElement(points, "Geometry", GeometryType="X_Y_Z" if count else "XYZ")
    if not count:
        # The reader refuses an empty array, and takes one number for no point.
        ElementTree.SubElement(geometry, "DataItem", Dimensions="1", Format="XML").text = "0"
    for place, column in enumerate(columns):
        is_position = column in _POSITIONS
        parent = geometry if is_position else ElementTree.SubElement(points, "Attribute", Name=column, Center="Node")
        number_type = "Int" if column == "index" else "Float"
        item = ElementTree.SubElement(
            parent, "DataItem", Dimensions=str(count), NumberType=number_type, Precision="8", Format="HDF"
        )
        item.text = f"{links}/{place}"
    return ElementTree.tostring(points, "unicode")


class Views:
    """The folder `paraview` in a run's directory. For rank 0 alone."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._folder = directory, directory / FOLDER
        self._times: dict[str, float] = {}  # by the name of a snapshot's view
        self._points: dict[str, dict[str, str]] = {}  # by species, then by view
        self._corners: dict[
            MeshKey, tuple[np.ndarray, np.ndarray]
        ] = {}  # of the latest mesh, which may be the next too

    def update(self) -> None:
        """Add the directory's snapshots that this object has not seen, whatever order they came in."""
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise cannot_write(self._folder, error) from None
        for path in snapshot_files(self._directory):
            view = f"{path.stem.replace('snapshot', 'grid')}.vtkhdf"
            if view not in self._times:
                with suppress(InputError):  # an earlier snapshot that is damaged must not stop a resumed run
                    self._add(read_snapshot(path), view)
        series = sorted(self._times.items(), key=lambda entry: entry[1])
        files = [{"name": view, "time": time} for view, time in series]
        write_whole(self._folder / "grid.vtkhdf.series", json.dumps({"file-series-version": "1.0", "files": files}))
        for name, points in self._points.items():
            grids = "".join(points.get(view) or _points(name, time) for view, time in series)
            write_whole(
                self._folder / f"tracers_{name}.xmf",
                f'<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="2.0"><Domain><Grid Name="{html.escape(name)}" '
                f'GridType="Collection" CollectionType="Temporal">{grids}</Grid></Domain></Xdmf>\n',
            )

    def _write(self, snapshot: Snapshot, path: Path) -> None:
        leaves = snapshot.leaves
        if leaves is not None and (mesh := MeshKey(leaves.cells)) not in self._corners:
            self._corners.clear()
            self._corners[mesh] = corners_of(leaves.cells)
        with whole_hdf5(path, _image(snapshot.grid, tuple(snapshot.gas)) if leaves is None else b"") as file:
            if leaves is not None:
                _add_cells(file, *self._corners[mesh])
            _add_arrays(file, snapshot)

    def _add(self, snapshot: Snapshot, view: str) -> None:
        # A resumed run keeps its views, but not those of version 1, whose images have turned axes.
        if snapshot.replay is None or not (self._folder / view).exists():
            self._write(snapshot, self._folder / view)
        self._times[view] = snapshot.time
        for number, (name, species) in enumerate(snapshot.species.items()):
            points = self._points.setdefault(name, {})
            if len(species):
                points[view] = _points(name, snapshot.time, len(species), species.columns, f"{view}:/tracers/{number}")
