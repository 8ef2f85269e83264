"""What the gas did between two snapshots that are far apart.

flight (deposit)     each cell flies straight, on slabs (slab_flight) or on leaves (on_leaves)
solver               our own gas is run from the earlier snapshot
notes                which of them predicts the later snapshot best, and the error to expect
dye_check            the error that the source's own dye shows
"""

CHOICES = ("auto", "blend", "flight", "solver")
