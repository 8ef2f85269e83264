"""Blending the table's rows round each particle, with weights that are already known.

This is the costliest loop of a move, and the best form of it depends on the registers. With AVX-512 one register
holds a row. Without it, three hold the two rows that are neighbours along z. Both files give:

    WEIGHED                  the two axes whose four corners have WEIGHTS; the third has its FRACTION
    blend_vector(block, ...) which fills the MIXED columns of one vector of particles
"""

from itompi.simd.jit import HAS_AVX512

if HAS_AVX512:
    from itompi.tracers.blending.by_rows import WEIGHED, blend_vector
else:
    from itompi.tracers.blending.by_pairs import WEIGHED, blend_vector

__all__ = ["WEIGHED", "blend_vector"]
