"""pytest-mpi skips its tests outside a launcher, so this test starts them under one."""

import re

import pytest
from support import ROOT, python


@pytest.mark.launches
@pytest.mark.parametrize("ranks", [2, pytest.param(5, marks=pytest.mark.slow)])
def test_the_communicator_tests_run_and_pass_on_every_rank(ranks):
    options = ["--with-mpi", "-q", "-x", "-p", "no:cacheprovider", "-p", "no:hypothesispytest", "--color=no"]
    output = python("-m", "mpi4py", "-m", "pytest", *options, "tests/mpi", ranks=ranks, cwd=ROOT).stdout
    assert len(re.findall(r"\d+ passed", output)) == ranks
    assert not re.search(r"\d+ (skipped|deselected)", output)
