"""Dividing a block's arrays among the kernels that need room in them."""

# Random numbers are dealt block by block, so this size is part of what a seed means.
BLOCK, WIDTH = 256, 16
SPAN = BLOCK + WIDTH  # of a column, with room for its last vector to overshoot


class Scratch:
    """Hands out the columns of one array while modules are imported, so that their places are constants in kernels."""

    def __init__(self, columns: int, first: int = 0) -> None:
        self.size, self._next = columns * SPAN, first

    def take(self, columns: int = 1) -> int:
        """Where these columns start."""
        start, self._next = self._next, self._next + columns * SPAN
        if self._next > self.size:
            raise ValueError("a block has too few columns for this kernel; add some in tracers/block.py")
        return start

    def rest(self) -> "Scratch":
        """What has not been taken, for a kernel to divide. Kernels that never run at once thus share the cache."""
        return Scratch(self.size // SPAN, self._next)
