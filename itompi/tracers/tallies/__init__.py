"""What tracers keep of their histories. Peaks are one kind of tally.

| File | Job |
|---|---|
| kinds.py, formulas.py | The three kinds, and what each tally asks of the gas. Tracers on leaves share these |
| on_slabs.py | Those values in a slab |
| in_cells.py | After a move, each tracer notes the gas in its cell. That is all for the methods that go step by step |
| exposure.py, table.py, visits.py | For the flux methods, cells sum over a move, and tracers take their shares |
"""

from itompi.tracers.tallies.on_slabs import Tallies, blended

__all__ = ["Tallies", "blended"]
