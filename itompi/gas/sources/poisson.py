"""The potential of the gas in a periodic box.

Each rank transforms its planes along y and z. After one transpose, every pair of wavenumbers leaves a line along x,
whose second difference is undone by a recurrence up the line and one down it.

The library may round a transform differently by where it stands in a batch. So planes go in blocks that depend
on the grid alone, and the bits are the same on any number of ranks and threads.
"""

import numpy as np
from scipy import fft

from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.parallel.transpose import my_columns, to_lines, to_slabs
from itompi.simd.arrays import Array
from itompi.simd.control import Variable, loop
from itompi.simd.entry import vector_kernel
from itompi.simd.values import Scalar

_BLOCK_CELLS = 32768
_LINES = 32  # side by side, so that their recurrences overlap


@vector_kernel
def _solve_lines(lines: Array, factors: Array, first: Scalar, last: Scalar) -> None:
    """`factors` holds each line's decay r from cell to cell, 1/(1 − rⁿ) and a gain."""
    cells, width = lines.shape
    for column in loop(first, last, _LINES):
        count = last - column
        decay, wrapping, gain = ((factors.part(row).data + column).load(_LINES, count) for row in range(3))
        for start, step in ((column, width), (column + (cells - 1) * width, -width)):
            carried = Variable(0.0, _LINES)
            # A first lap finds what comes round from the other end.
            for is_first_lap in (True, False):
                for i in loop(0, cells):
                    place = lines.data + (start + i * step)
                    carried.value = decay * carried.value + place.load(_LINES, count)
                    if not is_first_lap:
                        place.store(gain * carried.value, count=count)
                carried.value *= wrapping
            gain = 1.0


class PeriodicPoisson:
    """Solves ∇²φ = 4πG(ρ − ⟨ρ⟩) with second differences."""

    def __init__(self, slabs: Slabs, team: Team, constant: float) -> None:
        self._slabs, self._team = slabs, team
        (nx, ny, nz), per_h = slabs.mesh.cells, slabs.mesh.inverse_spacing
        self._plane_block = min(max(_BLOCK_CELLS // (ny * nz), 1), nx)
        self._spectrum = np.empty((slabs.mesh.planes, ny, nz // 2 + 1), complex)
        self._columns = self._spectrum[0].size
        # Minus the second difference multiplies a wave by these, in units of 1/h² along x.
        x, y, z = (
            (2.0 * per / per_h[0] * np.sin(np.pi * np.arange(n) / n)) ** 2
            for per, n in zip(per_h, (nx, ny, nz), strict=True)
        )
        source = -4.0 * np.pi * constant / per_h[0] ** 2
        # The planes' means have a line that does not decay, so it is transformed too.
        self._green_of_means = np.append(0.0, source / x[1 : nx // 2 + 1])
        falloff = 2.0 * np.arcsinh(0.5 * np.sqrt(y[:, None] + z[: nz // 2 + 1])).ravel()
        falloff[0] = np.inf
        factors = np.array([np.exp(-falloff), -1.0 / np.expm1(-nx * falloff), source * np.exp(-falloff)])
        self._mine = my_columns(slabs, self._columns)
        self._factors = np.ascontiguousarray(factors[:, self._mine].repeat(2, axis=1))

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
        slabs, team, (nx, ny, nz) = self._slabs, self._team, self._slabs.mesh.cells

        def forward(member: int) -> None:
            for planes, place in self._plane_blocks(member):
                block = fft.rfft(self._whole_block(density[planes], place))
                self._spectrum[planes] = (fft.fft(block, axis=1, overwrite_x=True) if ny > 1 else block)[place]

        def backward(member: int) -> None:
            for planes, place in self._plane_blocks(member):
                block = self._whole_block(spectrum[planes], place)
                out[planes] = fft.irfft(fft.ifft(block, axis=1, overwrite_x=True) if ny > 1 else block, nz)[place]

        team.run(forward)
        lines = to_lines(self._spectrum.reshape(-1, self._columns), slabs)
        has_means = self._mine.start == 0 < self._mine.stop
        means = fft.irfft(fft.rfft(lines[:, 0].real) * self._green_of_means, nx) if has_means else None
        parts = lines.view(np.float64)
        team.run(lambda member: _solve_lines(parts, self._factors, *team.share(member, 0, parts.shape[1])))
        if means is not None:
            lines[:, 0] = means
        spectrum = to_slabs(lines, slabs, self._columns).reshape(self._spectrum.shape)
        team.run(backward)
