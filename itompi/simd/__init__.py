"""Explicit vector arithmetic for numba, so that speed does not rest on the auto-vectoriser.

Every lane of a vector goes through the same instructions and there is no remainder loop.
A result therefore never depends on where in an array its input sat.
"""

from itompi.simd.hooks import require_usable_numba

require_usable_numba()
