"""Holds the model of communication in docs/performance.md against two test nodes. As root, with the mpich wheel:

    PYTHONPATH=tests python tests/cluster/measure_links.py

One node's link is delayed, and then both links are throttled, until messages take far longer than computing does.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from nodes import Cluster

STEPS = 9
DELAYS = (20, 50)  # milliseconds each way
RATES = (2e6, 4e6)  # bytes a second
RUNS = {"gas": {}, "ito3": {"method": "ito3"}, "flux": {"method": "flux"}}


def step_on_ranks(side):
    """Print the seconds, the bytes that rank 0 sends and its collectives, in the median step of each run."""
    import itompi
    from itompi.parallel.ranks import Ranks
    from itompi.parallel.threads import Team
    from itompi.run.system import System

    found = {}
    for name, species in RUNS.items():
        grid = {"cells": [8, side, side], "size": [8 / side, 1.0, 1.0]}
        tracers = {"gas": {**species, "per_cell": 16}} if species else {}
        thin = {"grid": grid, "initial.k_max": 8, "tracers": tracers, "parallel.balance_every": 0}
        case = itompi.Case.load("turbulence", thin)
        system = System(case, ranks := Ranks.world(), Team())
        system.start(system.initial_gas())
        marks = []
        for _ in range(STEPS + 2):
            system.step()
            marks.append((time.perf_counter(), ranks.bytes_sent, ranks.collectives))
        found[name] = np.median(np.diff(marks[1:], axis=0), axis=0).tolist()
    if ranks.is_root:
        print(json.dumps(found))


def measure(side, delay=0, rate=0):
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder, "cluster"), 2) as cluster:
        if delay:
            cluster.delay("node2", delay)
        for node in cluster.nodes * bool(rate):
            cluster.throttle(node, rate)
        one_way = cluster.round_trip(*cluster.nodes) / 2
        printed = cluster.run(cluster.nodes, 1, Path(__file__).absolute(), side).stdout
        return one_way, {name: np.array(row) for name, row in json.loads(printed.splitlines()[-1]).items()}


def main():
    _, free = measure(64)
    print("run   N   MB a step  collectives  link            step (ms)  added (ms)  added/delay or added/model")

    def show(side, link, slowed, plain, unit):
        for name, (seconds, sent, collectives) in slowed.items():
            added = seconds - plain[name][0]
            row = f"{name:5} {side:<3} {sent / 1e6:<10.3f} {collectives:<12.0f} {link:15}"
            print(f"{row} {1e3 * seconds:<10.0f} {1e3 * added:<11.0f} {added / unit(sent):.2f}", flush=True)

    for rate in RATES:
        show(64, f"{rate / 1e6:g} MB/s", measure(64, rate=rate)[1], free, lambda sent, rate=rate: sent / rate)
    _, free = measure(32)
    for delay in DELAYS:
        one_way, slowed = measure(32, delay=delay)
        show(32, f"{1e3 * one_way:.1f} ms", slowed, free, lambda _, one_way=one_way: one_way)


if __name__ == "__main__":
    step_on_ranks(int(sys.argv[1])) if sys.argv[1:] else main()
