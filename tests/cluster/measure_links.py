"""Holds the model of communication in docs/performance.md against two test nodes. As root, with the mpich wheel:

    PYTHONPATH=$PWD/tests python tests/cluster/measure_links.py

Both links are throttled, and then one is delayed, until messages take far longer than computing does.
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
        return one_way, json.loads(printed.splitlines()[-1])


def main():
    """Each figure is a difference between two links, which cancels the time of computing."""
    slow, fast = (measure(64, rate=rate)[1] for rate in RATES)
    (short, near), (long, far) = (measure(32, delay=delay) for delay in DELAYS)
    for name in RUNS:
        _, sent, collectives = slow[name]
        over_model = (slow[name][0] - fast[name][0]) / (sent / RATES[0] - sent / RATES[1])
        delays = (far[name][0] - near[name][0]) / (long - short)
        steps = ", ".join(f"{1e3 * link[name][0]:.0f}" for link in (slow, fast, near, far))
        print(f"{name}: {sent / 1e6:.2f} MB and {collectives:.0f} collective(s) a step; steps of {steps} ms")
        print(f"    {over_model:.2f} times bytes over bandwidth, plus {delays:.1f} delays")


if __name__ == "__main__":
    step_on_ranks(int(sys.argv[1])) if sys.argv[1:] else main()
