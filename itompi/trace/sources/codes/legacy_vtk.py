"""The binary VTK files of the old kind, which Athena 4, Athena++ and PLUTO write."""

import math
from pathlib import Path

import numpy as np

from itompi.errors import InputError
from itompi.trace.sources.output import decimal, mapped

_TYPES = {"float": ">f4", "double": ">f8", "int": ">i4"}


class VtkFile:
    """The components of a vector are its name with 1, 2 and 3. `faces` are there unless the grid is curved."""

    def __init__(self, path: Path) -> None:
        self.path, self.faces = path, [np.zeros(1)] * 3
        self._places: dict[str, tuple[int, str, int, int]] = {}
        with path.open("rb") as file:
            _, self.title, form = (file.readline().decode(errors="replace").strip() for _ in range(3))
            if form != "BINARY":
                raise InputError(f"{path} is a VTK file of text; only binary ones are read")
            keys: dict[str, list[str]] = {}
            while line := file.readline(200):
                key, *words = line.decode().split() or [""]
                keys[key] = words
                if key == "DIMENSIONS":
                    self.shape = [max(int(word) - 1, 1) for word in words]
                elif key.endswith("_COORDINATES"):
                    self.faces["XYZ".index(key[0])] = decimal(np.fromfile(file, _TYPES[words[1]], int(words[0])))
                elif key == "POINTS":
                    file.seek(3 * int(words[0]) * np.dtype(_TYPES[words[1]]).itemsize, 1)
                elif key in ("SCALARS", "VECTORS"):
                    width, dtype = 3 if key == "VECTORS" else 1, _TYPES[words[1]]
                    file.readline(200 * (key == "SCALARS"))  # LOOKUP_TABLE
                    for n in range(width):
                        self._places[words[0] + str(n + 1) * (width > 1)] = (file.tell(), dtype, width, n)
                    file.seek(width * math.prod(self.shape) * np.dtype(dtype).itemsize, 1)
                elif len(words) == 3 and words[2] in _TYPES:  # a member of a FIELD, such as the time
                    file.seek(int(words[0]) * int(words[1]) * np.dtype(_TYPES[words[2]]).itemsize, 1)
            if file.tell() > path.stat().st_size or not self._places:
                raise InputError(f"{path} is cut short")
        if "SPACING" in keys:
            steps = zip(keys["ORIGIN"], keys["SPACING"], self.shape, strict=True)
            self.faces = [float(low) + float(step) * np.arange(count + 1) for low, step, count in steps]
        self.variables = list(self._places)

    def array(self, name: str) -> np.ndarray:
        """Indexed [z, y, x]."""
        offset, dtype, width, component = self._places[name]
        return mapped(self.path, dtype, offset, (*self.shape[::-1], width))[..., component]
