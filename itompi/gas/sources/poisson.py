"""The potential of the gas in a periodic box, by FFT over slabs.

The library may round a line differently by where it stands in a batch. So planes and lines are transformed
in blocks that depend on the grid alone, and the bits are the same on any number of ranks and threads.
"""

import numpy as np
from scipy import fft

from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.parallel.transpose import my_columns, to_lines, to_slabs

_BLOCK_CELLS = 16384


class PeriodicPoisson:
    """Solves ∇²φ = 4πG(ρ − ⟨ρ⟩) with second differences."""

    def __init__(self, slabs: Slabs, team: Team, constant: float) -> None:
        self._slabs, self._team = slabs, team
        nx, ny, nz = slabs.mesh.cells
        self._axes, self._lengths = ((1, 2), (ny, nz)) if ny > 1 else ((2,), (nz,))
        self._plane_block = min(max(_BLOCK_CELLS // (ny * nz), 1), nx)
        self._spectrum = np.empty((slabs.mesh.planes, ny, nz // 2 + 1), complex)
        self._columns = self._spectrum[0].size
        # Narrow enough for a block on each of many ranks.
        self._line_block = max(min(_BLOCK_CELLS // nx, self._columns // 16), 4)
        x, y, z = (
            (2.0 * per_h * np.sin(np.pi * np.arange(count) / n)) ** 2
            for per_h, n, count in zip(slabs.mesh.inverse_spacing, (nx, ny, nz), (nx, ny, nz // 2 + 1), strict=True)
        )
        squares = x[:, None] + (y[:, None] + z).ravel()[my_columns(slabs, self._columns, self._line_block)]
        self._green = np.divide(-4.0 * np.pi * constant, squares, out=np.zeros_like(squares), where=squares > 0.0)

    def _plane_blocks(self, member: int) -> list[tuple[slice, slice]]:
        """A thread's blocks, each as the planes that this rank has of it: in the slab, and in the block."""
        start, stop, size = self._slabs.start, self._slabs.stop, self._plane_block
        blocks = []
        for block in range(*self._team.share(member, start // size, -(-stop // size))):
            low, high = max(block * size, start), min((block + 1) * size, stop)
            blocks.append((slice(low - start, high - start), slice(low - block * size, high - block * size)))
        return blocks

    def _whole_block(self, planes: np.ndarray, place: slice) -> np.ndarray:
        if len(planes) == self._plane_block:
            return planes
        block = np.zeros((self._plane_block, *planes.shape[1:]), planes.dtype)
        block[place] = planes
        return block

    def solve(self, density: np.ndarray, out: np.ndarray) -> None:
        """Both arrays are this rank's [plane, y, z]."""
        slabs, team, width = self._slabs, self._team, self._line_block

        def forward(member: int) -> None:
            for planes, place in self._plane_blocks(member):
                self._spectrum[planes] = fft.rfftn(self._whole_block(density[planes], place), axes=self._axes)[place]

        def along_x(member: int) -> None:
            for block in range(*team.share(member, 0, -(-lines.shape[1] // width))):
                part = np.s_[:, block * width : (block + 1) * width]
                modes = fft.fft(lines[part], axis=0)
                modes *= self._green[part]
                lines[part] = fft.ifft(modes, axis=0, overwrite_x=True)

        def backward(member: int) -> None:
            for planes, place in self._plane_blocks(member):
                block = self._whole_block(spectrum[planes], place)
                out[planes] = fft.irfftn(block, self._lengths, self._axes, overwrite_x=True)[place]

        team.run(forward)
        lines = to_lines(self._spectrum.reshape(-1, self._columns), slabs, width)
        team.run(along_x)
        spectrum = to_slabs(lines, slabs, self._columns, width).reshape(self._spectrum.shape)
        team.run(backward)
