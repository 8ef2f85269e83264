"""Checkpoints: a JSON header and arrays that are cut by x-plane, each plane with its CRC-32.

Planes make the file the same for any number of ranks, and let each rank check just what it reads.
"""

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from itompi.errors import InputError
from itompi.io.joint_file import FORMAT_VERSION, Dataset, joint_file
from itompi.io.reading.checks import open_unlocked
from itompi.parallel.slabs import Slabs
from itompi.tracers.population import Population
from itompi.tracers.rows import RECORD


class DamagedFile(InputError):
    pass


def _checksums(chunks: Iterable[np.ndarray], rows_per_plane: np.ndarray, sums: np.ndarray) -> Iterator[np.ndarray]:
    """Pass on chunks of rows, while adding each row to its plane's checksum."""
    ends, done = np.cumsum(rows_per_plane), 0
    for chunk in map(np.ascontiguousarray, chunks):
        first, last = np.searchsorted(ends, [done, done + len(chunk) - 1], side="right")
        for plane in range(first, last + 1):
            rows = chunk[max(ends[plane] - rows_per_plane[plane] - done, 0) : ends[plane] - done]
            sums[plane] = zlib.crc32(rows.reshape(-1).view(np.uint8).data, sums[plane])
        done += len(chunk)
        yield chunk


def _pending(population: Population) -> dict[str, np.ndarray]:
    return {f"pending/{name}": planes for name, planes in population.stride.by_plane().items()}


def _by_plane(population: Population) -> dict[str, np.ndarray]:
    random = population.bundles.reshape(population.slabs.mesh.planes, -1, *population.bundles.shape[1:])
    return {"counts": population.store.plane_counts(), "random": random.astype(np.uint32), **_pending(population)}


def write_header(file: h5py.File, header: Mapping[str, Any]) -> None:
    text = json.dumps(header).encode()
    file.create_dataset("header", data=np.frombuffer(text, np.uint8)).attrs["crc32"] = zlib.crc32(text)


def write_checkpoint(
    path: Path, kind: str, header: Mapping[str, Any], slabs: Slabs, fields: Mapping[str, np.ndarray],
    populations: Sequence[Population], previous: Path | None = None,
) -> None:  # fmt: skip
    ranks, planes = slabs.ranks, slabs.grid.cells[0]
    counts = np.array(ranks.allgather([len(population.store) for population in populations]), np.int64)
    arrays = {f"gas/{name}": field for name, field in fields.items()}
    for number, population in enumerate(populations):
        arrays |= {f"species/{number}/{name}": array for name, array in _by_plane(population).items()}
    datasets = {name: Dataset((planes, *array.shape[1:]), array.dtype) for name, array in arrays.items()}
    # (chunks of rows, the first row, the rows in each plane)
    parts: dict[str, tuple[Iterable[np.ndarray], int, np.ndarray]] = {
        name: ([array], slabs.start, np.ones(len(array), np.int64)) for name, array in arrays.items()
    }
    for number, population in enumerate(populations):
        name = f"species/{number}/rows"
        datasets[name] = Dataset((counts[:, number].sum(), RECORD + len(population.columns)))
        parts[name] = (
            population.saved_rows(),
            counts[: ranks.rank, number].sum(),
            arrays[f"species/{number}/counts"],
        )
    datasets |= {f"checksums/{name}": Dataset((planes,), np.uint32) for name in parts}
    states = [{"name": population.name, **population.state()} for population in populations]

    def decorate(file: h5py.File) -> None:
        write_header(file, {**header, "species": states})

    with joint_file(path, kind, ranks, datasets, decorate, previous) as put:
        for name, (chunks, row, rows_per_plane) in parts.items():
            sums = np.zeros(slabs.mesh.planes, np.uint32)
            for chunk in _checksums(chunks, rows_per_plane, sums):
                put(name, row, chunk)
                row += len(chunk)
            put(f"checksums/{name}", slabs.start, sums)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        with open_unlocked(path) as file:
            yield file
    except (InputError, PermissionError):
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise DamagedFile(f"{path} is truncated or corrupted ({str(error).strip(chr(34) + chr(39))})") from None


def read_header(path: Path, kind: str) -> dict[str, Any]:
    with opened(path) as file:
        if file.attrs.get("file_kind") != kind.encode():
            raise InputError(f"{path} is not an itompi {kind} file")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} has format version {file.attrs['format_version']}; upgrade itompi to read it")
        text = file["header"][:].tobytes()
        if zlib.crc32(text) != file["header"].attrs["crc32"]:
            raise ValueError("the header fails its checksum")
        return json.loads(text)


def _read_planes(file: h5py.File, name: str, slabs: Slabs, edges: Sequence[int] | np.ndarray) -> Iterator[np.ndarray]:
    """This slab's planes of a dataset, checked. `edges` are their first rows, and the end."""
    dataset, sums = file[name], file[f"checksums/{name}"][slabs.start : slabs.stop]
    for plane, expected in enumerate(sums):
        rows = dataset[edges[plane] : edges[plane + 1]]
        if zlib.crc32(rows.reshape(-1).view(np.uint8).data) != expected:
            raise ValueError(f"plane {slabs.start + plane} of {name} fails its checksum")
        yield rows


def _fill(file: h5py.File, group: str, arrays: Mapping[str, np.ndarray], slabs: Slabs) -> None:
    for name, array in arrays.items():
        for plane, rows in enumerate(_read_planes(file, f"{group}/{name}", slabs, range(slabs.start, slabs.stop + 1))):
            array[plane] = rows[0]


def read_state(
    path: Path,
    header: Mapping[str, Any],
    slabs: Slabs,
    fields: Mapping[str, np.ndarray],
    populations: Sequence[Population],
) -> None:
    """Fill `fields` and the empty `populations` from this slab's part of a file. A new species stays empty."""
    plane_edges = range(slabs.start, slabs.stop + 1)
    numbers = {state["name"]: number for number, state in enumerate(header["species"])}
    with slabs.ranks.sharing_errors(), opened(path) as file:
        _fill(file, "gas", fields, slabs)
        for population in (population for population in populations if population.name in numbers):
            group = f"species/{numbers[population.name]}"
            population.restore(header["species"][numbers[population.name]])
            _fill(file, group, _pending(population), slabs)
            random = np.concatenate(list(_read_planes(file, f"{group}/random", slabs, plane_edges)))
            population.bundles[:] = random.reshape(population.bundles.shape)
            counts = np.concatenate(list(_read_planes(file, f"{group}/counts", slabs, plane_edges)))
            row_edges = file[f"{group}/counts"][: slabs.start].sum() + np.append(0, np.cumsum(counts))
            for rows in _read_planes(file, f"{group}/rows", slabs, row_edges):
                population.add_saved_rows(rows)
