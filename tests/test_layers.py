"""The import rules that keep the parts apart, and that the kernel cache's key relies on."""

import ast

import pytest
from support import ROOT, python


def imports_by_file():
    for path in sorted((ROOT / "itompi").rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        yield (
            path.relative_to(ROOT / "itompi"),
            names + [n.module for n in nodes if isinstance(n, ast.ImportFrom)],
        )


@pytest.mark.parametrize(("library", "home"), [("h5py", "io"), ("mpi4py", "parallel")])
def test_a_library_has_one_importer(library, home):
    users = {path.parts[0] for path, names in imports_by_file() if any(n.startswith(library) for n in names)}
    assert users == {home}


@pytest.mark.parametrize(("part", "other"), [("gas", "itompi.tracers"), ("tracers", "itompi.gas")])
def test_gas_and_tracers_do_not_know_each_other(part, other):
    imported = [name for path, names in imports_by_file() if path.parts[0] == part for name in names]
    assert imported
    assert not [name for name in imported if name.startswith(other)]


def test_ranks_import_no_plotting_and_no_statistics():
    loaded = python("-c", "import sys, itompi.cli, itompi.simulation; print(*sys.modules)").stdout.split()
    assert not {"matplotlib", "scipy.stats", "itompi.analysis"} & set(loaded)
