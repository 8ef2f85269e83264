"""HDF5 files in the layouts of other programs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np


def write_hdf5(path: Path, attributes: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        file.update(arrays)


def is_dataset(item: Any) -> bool:
    return isinstance(item, h5py.Dataset)


def plain(value: Any) -> Any:
    """An attribute that holds one number or text, in an array or not, as Python's own type."""
    value = np.asarray(value).reshape(-1)[0]
    value = value.item() if isinstance(value, np.generic) else value
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else value
