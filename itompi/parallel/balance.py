"""Placing slab boundaries so that no rank waits for another."""

import numpy as np

# Slabs move only for at least this share of a step's time.
_LEAST_GAIN = 0.01


def step_cost(edges: np.ndarray, phases: np.ndarray) -> float:
    """Ranks meet after each phase, so a step takes the sum of each phase's slowest rank."""
    return float(np.add.reduceat(phases, edges[:-1], axis=1).max(axis=1).sum())


def equal_shares(cost: np.ndarray, parts: int, least: int = 0) -> np.ndarray:
    """Edges that cut items into runs of nearly equal cost, each with at least `least` items."""
    centres = np.cumsum(cost) - 0.5 * cost
    edges = np.searchsorted(centres, cost.sum() * np.arange(parts + 1) / parts)
    edges[0], edges[-1] = 0, len(cost)
    reserved = least * np.arange(parts + 1)
    spare = np.clip(edges - reserved, 0, len(cost) - reserved[-1])
    return np.maximum.accumulate(spare) + reserved


def better_edges(edges: np.ndarray, gas_cost: np.ndarray, tracer_cost: np.ndarray, least: int) -> np.ndarray:
    """The cheapest slabs for these costs per plane; `edges` itself if nothing is worth the move."""
    phases = np.stack([gas_cost, tracer_cost])
    blends = [tracer_cost + weight * gas_cost for weight in (0.01, 0.25, 0.5, 1.0, 2.0, 100.0)]
    candidates = [equal_shares(blend, len(edges) - 1, least) for blend in blends]
    best = min(candidates, key=lambda candidate: step_cost(candidate, phases))
    return best if step_cost(best, phases) < (1.0 - _LEAST_GAIN) * step_cost(edges, phases) else edges
