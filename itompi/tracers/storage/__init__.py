"""Where a rank keeps its particles: filed by position, so that neighbours in space are neighbours in memory.

    one x-plane of the slab                    the pool: pages of 128 records (x, y, z, id), in any order
       z ->
     y +-------+-------+-------+               +--------+    +--------+    +-----...+
     | | bin 0 | bin 1 | bin 2 | strip 0       | page 7 | -> | page 2 | -> | page 9 |   the chain of bin 4
     v +-------+-------+-------+               +--------+    +--------+    +-----...+
       | bin 3 | bin 4 | bin 5 | strip 1
       +-------+-------+-------+               A bin is 8 by 8 cells. A strip owns a bundle of random substreams.

Every move is one pass, which also sorts. Each thread takes a `Portion` of the strips and repeats:

    old chains --read_block--> | a method moves up to 256 particles | --write_block--> new chains
                                                                        \\--> outbox --migrate--> their owner

A method knows nothing of this. It gives a function that takes a `Block` from its start to its end, and
passes.py compiles the loop round it.

| File | Job |
|---|---|
| ../bins.py | How a plane is divided |
| pages.py, store.py | Chains of pages, and the pool that they come from |
| reading.py, writing.py | The two ends of a block's trip |
| passes.py, migration.py | One pass on all threads, and delivering what left a thread's bins |
| unfinished.py | Moves that go on from another plane |
| extras.py | The columns that go with a record, such as its tallies |
| columns.py | Output |
"""

from itompi.tracers.storage.migration import to_owners
from itompi.tracers.storage.passes import Passes
from itompi.tracers.storage.store import Store
from itompi.tracers.storage.unfinished import finish_moves, resume_kernel

__all__ = ["Passes", "Store", "finish_moves", "resume_kernel", "to_owners"]
