"""Sink particles: point masses that form in collapsing gas, accrete, move under gravity and merge.

Every rank holds every sink, and is sent the cells around each. So all ranks do the same sums, and get the same bits
wherever the slabs are cut. Sinks need three axes, so the kernels' axes are the user's.
"""
