"""Past a stated limit, a refusal comes before memory or time runs out."""

import gzip
import sys

import pytest
from support import cli, python

import itompi

# The limits are on the address space and on processor time, which other load on the machine does not use up.
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, [int(float(sys.argv.pop(1)))] * 2)
resource.setrlimit(resource.RLIMIT_CPU, [20] * 2)
import itompi.cli
itompi.cli.main()
"""
SMALL = "[grid]\ncells = [4]\n[initial]\nproblem = 'uniform'\n"


def refusal(tmp_path, text, *arguments, cap=1.5e9):
    if sys.platform == "darwin":
        pytest.skip("macOS refuses to lower RLIMIT_AS")
    (tmp_path / "case.toml").write_text(text)
    result = python("-c", CAPPED, cap, "run", "case.toml", *arguments, cwd=tmp_path, status=2)
    (tmp_path / "case.toml").unlink()
    assert not (tmp_path / "case").exists()
    [message] = result.stderr.splitlines()
    return message


TOO_MUCH = {
    "snapshots": (lambda: "output.interval = 1e-12", "output.interval: ", "limit is 1,000,000"),
    "substeps": (lambda: "tracers.a.substeps = 1e9", "tracers.a.substeps: ", "10,000"),
    "size": (lambda: "# a remark\n" * 10**7, "case.toml", "limit of 16 MB"),
    "brackets": (lambda: "seed = " + "[" * 5000 + "]" * 5000, "nested", "limit of 32"),
    "dots": (lambda: "a." * 10**6 + "a = 1", "nested", "limit of 32"),
    "digits": (lambda: "seed = " + "9" * 10**6, "case.toml", "too many digits"),
    "cells": (lambda: "grid.cells = [200, 200, 200]", "needs about", "`ulimit -v` limits a process to 1.5 GB"),
}


@pytest.mark.parametrize("name", TOO_MUCH)
@pytest.mark.slow
def test_a_case_past_a_limit_is_refused_within_a_cap_on_memory_and_time(name, tmp_path):
    write, *words = TOO_MUCH[name]
    message = refusal(tmp_path, write())
    assert all(word in message for word in words), message


def test_a_cap_too_low_for_the_libraries_is_named(tmp_path):
    assert "`ulimit -v` limits a process to 0.20 GB" in refusal(tmp_path, SMALL, cap=2e8)


@pytest.mark.slow
def test_a_small_file_that_unpacks_to_a_huge_table_is_refused(tmp_path):
    (tmp_path / "p.gz").write_bytes(gzip.compress(b"0.5\n" * 10**7) * 100)
    assert "limit of 500 MB" in refusal(tmp_path, SMALL, "--set", "tracers.a.positions=p.gz")


def test_the_limits_hold_for_overrides_and_dicts():
    deep = []
    for _ in range(5000):
        deep = [deep]
    for source, overrides in (({"seed": deep}, {}), ("sod", {"seed": deep}), ("sod", {"a." * 5000 + "a": 1})):
        with pytest.raises(itompi.InputError, match="limit of 32"):
            itompi.Case.load(source, overrides)
    assert itompi.Case.load("sod", {"output.interval": 1e-12, "time.max_steps": 5}).output.interval == 1e-12


@pytest.mark.launches
@pytest.mark.parametrize(("flag", "status"), [("--wrong", 2), ("--help", 0)])
@pytest.mark.slow
def test_usage_is_printed_once_under_a_launcher(flag, status):
    result = cli("run", "sod", flag, ranks=3, status=status)
    assert (result.stdout + result.stderr).count("Usage:") == 1
