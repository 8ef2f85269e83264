"""Tracing on another code's own cells, whatever their levels and coordinates.

    reach -> gas             the leaves that matter, with their gas
    closing, exchange        mass across each face, corrected to obey continuity
    passage -> walk, kick    the table for one interval, and the tracers' moves through it
    births, swarm            where tracers begin, and how the ranks hold them

A rank prepares a whole interval alone, and all ranks then take their share of the tracers through it.
"""
