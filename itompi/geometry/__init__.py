"""The meshes of other codes: curved and stretched root grids, and the leaves that refine them. It needs only numpy."""
