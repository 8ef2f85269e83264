"""The same bits on any ranks and across a restart, and refusals of what cannot fit."""

import json
import signal

import pytest
from leaf_flows import CODES, DOMAINS, unruly
from support import assert_same_results, cli
from tracing_aids import ATHENA, fingerprint, trace

from itompi import InputError
from itompi.trace import tracing
from itompi.trace.leaves import memory
from itompi.trace.opening import open_source
from itompi.trace.record import Record

KEYS = {"paths": {"count": 40, "fields": ["density"]}, "peaks": ["density"], "tallies": {"dense": "time(density > 2)"}}
CASES = {
    "uniform": (ATHENA, {}),
    "refined selection": (CODES / "athenapp_amr", {"where": "density > 5", "start": "last", "end": "first"}),
    "open": (CODES / "athenapp_stretched", {}),
    "sink": (CODES / "athenapp_sink", {"sinks": "(x - 0.4)**2 + y**2 < 0.02", "start": "last", "end": "first"}),
}


def interrupt(monkeypatch, snapshots):
    """Checkpoint at every chance, and die while writing a snapshot."""
    monkeypatch.setattr(tracing, "CHECKPOINT_SECONDS", 0.0)
    monkeypatch.setattr(tracing, "_WORK_PER_CHECKPOINT", 0.0)
    add_totals, calls = Record.add_totals, iter(range(snapshots, -1, -1))

    def failing(*arguments):
        if not next(calls):
            raise KeyboardInterrupt
        add_totals(*arguments)

    monkeypatch.setattr(Record, "add_totals", failing)


def interrupted(source, directory, monkeypatch, **options):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, 2 if source is ATHENA else 3)
        trace(source, directory, **options)
    assert (directory / "checkpoint.h5").exists()


@pytest.mark.parametrize("name", CASES)
def test_a_resumed_trace_has_the_same_bits(name, tmp_path, monkeypatch):
    source, options = CASES[name]
    options = {"count": 3000, "set": KEYS, "between": "blend", **options}
    whole = trace(source, tmp_path / "whole", **options)[0]
    interrupted(source, tmp_path / "broken", monkeypatch, **options)
    resumed = trace(source, tmp_path / "broken", resume=True, threads=2, **options)[0]
    assert_same_results(tmp_path / "whole", tmp_path / "broken")
    assert all(resumed[key] == whole[key] for key in ("trace", "tracers", "warnings"))
    assert not list((tmp_path / "broken").glob("checkpoint*"))


def test_a_signal_stops_a_trace_at_the_next_checkpoint(tmp_path, monkeypatch):
    options, add_totals = {"count": 1000, "between": "blend"}, Record.add_totals
    trace(CODES / "athenapp_amr", tmp_path / "whole", **options)
    with monkeypatch.context() as patch:
        patch.setattr(Record, "add_totals", lambda *given: (signal.raise_signal(signal.SIGTERM), add_totals(*given)))
        stopped = trace(CODES / "athenapp_amr", tmp_path / "broken", **options)[0]
    assert (stopped["status"], stopped["reason"], stopped["steps"]) == ("stopped", "SIGTERM", 1)
    trace(CODES / "athenapp_amr", tmp_path / "broken", resume=True, **options)
    assert_same_results(tmp_path / "whole", tmp_path / "broken")


def test_resuming_with_other_options_is_refused_and_loses_nothing(tmp_path, monkeypatch):
    interrupted(CODES / "athenapp_amr", tmp_path, monkeypatch, count=1000, between="blend")
    before = {path: state[1] for path, state in fingerprint(tmp_path).items()}
    with pytest.raises(InputError, match="= 1000, and this one 2000"):
        trace(CODES / "athenapp_amr", tmp_path, count=2000, between="blend", resume=True)
    with pytest.raises(InputError, match="resume=True to go on"):
        trace(CODES / "athenapp_amr", tmp_path, count=1000, between="blend")
    assert {path: state[1] for path, state in fingerprint(tmp_path).items()} == before


def test_resuming_a_finished_trace_gives_its_summary(tmp_path):
    options = {"grid": DOMAINS["disc"], "count": 100, "resume": True, "between": "blend"}
    first = trace(unruly(DOMAINS["disc"], 1), tmp_path, **options)[0]
    assert trace(unruly(DOMAINS["disc"], 1), tmp_path, **options)[0] == first
    asked_again = trace(unruly(DOMAINS["disc"], 1), tmp_path, origins={"all": "R > 0"}, **options)[0]
    assert (asked_again["seconds"], asked_again["trace"]["origins"]["all"]["share"]) == (first["seconds"], 1.0)
    with pytest.raises(InputError, match="= 100, and this one 200"):
        trace(unruly(DOMAINS["disc"], 1), tmp_path, **options | {"count": 200})


@pytest.mark.launches
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "sink")) for name in CASES]
)  # fmt: skip
def test_the_bits_are_the_same_on_any_ranks_even_after_a_restart(name, tmp_path, monkeypatch):
    source, options = CASES[name]
    whole = trace(source, tmp_path / "whole", count=3000, set=KEYS, **options)[0]
    interrupted(source, tmp_path / "shared", monkeypatch, count=3000, set=KEYS, **options)
    flags = [word for key, value in options.items() for word in (f"--{key}", value)]
    keys = ['paths={count=40, fields=["density"]}', "peaks=density", "tallies.dense=time(density > 2)"]
    flags += [word for key in keys for word in ("--set", key)]
    files = source if isinstance(source, list) else [source]
    cli("trace", *files, "--output", tmp_path / "shared", "--count", 3000, "--resume", *flags, ranks=3)
    assert_same_results(tmp_path / "whole", tmp_path / "shared")
    shared = json.loads((tmp_path / "shared" / "summary.json").read_text())
    assert shared["trace"] | {"notes": None} == whole["trace"] | {"notes": None}


def test_leaves_that_come_later_count_towards_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "bytes_available", lambda held: 50e6)
    source = open_source(CODES / "athenapp_amr", tmp_path)
    counts = [len(source.read(number).leaves) for number in range(len(source.times))]
    assert 2 * counts[0] < memory.most_leaves(source, source.span(None, None), counts[0]) <= max(counts)


def test_a_trace_that_cannot_fit_is_refused_with_a_count_that_would(tmp_path, monkeypatch):
    monkeypatch.setattr("itompi.run.memory.bytes_available", lambda held: 400e6)
    with pytest.raises(InputError, match=r"leaves and 1,000,000,000 tracers needs about .* GB") as refusal:
        trace(CODES / "athenapp_amr", tmp_path / "trace", count=10**9)
    assert not (tmp_path / "trace").exists()
    count = int(str(refusal.value).split("use count ")[1].split(";")[0])
    assert trace(CODES / "athenapp_amr", tmp_path / "trace", count=count, end=0.1)[0]["status"] == "finished"
