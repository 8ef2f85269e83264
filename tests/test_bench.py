"""What the benchmark reports, not how fast."""

import json
import statistics

import pytest
from support import cli


@pytest.mark.slow
@pytest.mark.launches
def test_bench_reports_every_part(tmp_path):
    options = ["--cells", 8, "--per-cell", 2, "--steps", 1, "--cores", 2, "--method", "Ito3"]
    cli(
        "bench",
        *options,
        *(f"--part={part}" for part in ("methods", "gas", "tracers", "shapes", "balance", "output")),
        cwd=tmp_path,
    )
    results = json.loads((tmp_path / "bench.json").read_text())
    assert results["methods"]["ito3"]["tracers"] == results["paths"]["count"] == 1024
    assert {"gas", "push", "migration"} <= set(results["methods"]["ito3"]["phases"])
    assert results["snapshots"]["2"]["bytes"] > 40 * (512 + 1024)
    assert results["balance"]["edges"][::2] == [0, 8]
    assert [path.name for path in tmp_path.iterdir()] == ["bench.json"]
    for part, name, base in (
        ("gas", "cooling", "default, Mach 2"),
        ("tracers", "flux-ito", "flux"),
        ("shapes", "1-D", "3-D"),
    ):
        turns = zip(results[part][name]["turns"], results[part][base]["turns"], strict=True)
        assert results[part][name]["ratio"] == statistics.median(ours / theirs for ours, theirs in turns)
