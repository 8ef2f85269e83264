"""A frontend for yt, which `yt.load` finds by its entry point.

Without it yt opens a snapshot as `ytdata`, and takes every box for periodic. The methods with an
underscore are the hooks that yt asks a frontend to fill in.
"""

from itompi.io.yt_frontend.dataset import ItompiDataset
from itompi.io.yt_frontend.leaves import ItompiLeafDataset

__all__ = ["ItompiDataset", "ItompiLeafDataset"]
