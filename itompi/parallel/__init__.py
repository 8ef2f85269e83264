"""Ranks, slabs and threads. No other package imports mpi4py."""
