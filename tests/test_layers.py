"""The import rules that keep the parts apart, and that the kernel cache's key relies on."""

import ast
from functools import cache
from pathlib import Path

import pytest
from support import ROOT, python


@cache
def nodes_by_file():
    paths = sorted((ROOT / "itompi").rglob("*.py"))
    return {path.relative_to(ROOT / "itompi"): list(ast.walk(ast.parse(path.read_text("utf-8")))) for path in paths}


def imports_by_file():
    for path, nodes in nodes_by_file().items():
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        yield path, names + [node.module for node in nodes if isinstance(node, ast.ImportFrom)]


@pytest.mark.parametrize(("library", "home"), [("h5py", "io"), ("mpi4py", "parallel")])
def test_a_library_has_one_importer(library, home):
    users = {path.parts[0] for path, names in imports_by_file() if any(n.startswith(library) for n in names)}
    assert users == {home}


LAYERS = [
    *(
        "version",
        "errors",
        "spelling",
        "wording",
        "units",
        "grid",
        "geometry",
        "simd",
        "rng",
        "mesh",
        "parallel",
        "stopwatch",
        "case",
    ),
    *("gas", "tracers", "io", "problems", "whole case", "coupling", "run", "simulation", "trace", "analysis"),
    *("export", "check", "reproduce", "bench", "cli", "__main__", "__init__"),
]
# These need the problems and the readers, which need the keys.
WHOLE_CASE = ("case", "inheriting", "overrides", "reference", "resuming")


def layer_of(path):
    parts = path.with_suffix("").parts
    return "whole case" if parts[0] == "case" and parts[1] in WHOLE_CASE else parts[0]


def test_imports_point_one_way():
    upward = [
        f"{path} imports {name}"
        for path, names in imports_by_file()
        for name in names
        if name.startswith("itompi.")
        and LAYERS.index(layer_of(Path(*name.split(".")[1:], "__init__"))) > LAYERS.index(layer_of(path))
    ]
    assert not upward


def private_names(nodes):
    """Those that a file defines, and those that it takes from something other than itself."""
    defined, used = set(), set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            (defined if getattr(node.value, "id", "") == "self" and isinstance(node.ctx, ast.Store) else used).add(
                node.attr
            )
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("itompi"):
            used.update(alias.name for alias in node.names)
    return [{name for name in names if name.startswith("_") and not name.endswith("__")} for names in (defined, used)]


def test_no_package_uses_the_private_names_of_another():
    defined, used = {}, {}
    for path, nodes in nodes_by_file().items():
        found = private_names(nodes)
        for names, by_layer in zip(found, (defined, used), strict=True):
            by_layer.setdefault(layer_of(path), set()).update(names)
    # Named tuples and numba have these two as well.
    ours = set().union(*defined.values()) - {"_fields", "_reduce"}
    assert not {layer: foreign for layer, names in used.items() if (foreign := names & ours - defined[layer])}


def test_methods_know_nothing_of_how_tracers_are_stored():
    imported = {name for path, names in imports_by_file() if path.parts[:2] == ("tracers", "methods") for name in names}
    assert imported
    assert not [name for name in imported if name.startswith("itompi.tracers.storage")]


@pytest.mark.parametrize(("part", "other"), [("gas", "itompi.tracers"), ("tracers", "itompi.gas")])
def test_gas_and_tracers_do_not_know_each_other(part, other):
    imported = [name for path, names in imports_by_file() if path.parts[0] == part for name in names]
    assert imported
    assert not [name for name in imported if name.startswith(other)]


def test_ranks_import_no_plotting_and_no_statistics():
    loaded = python("-c", "import sys, itompi.cli, itompi.simulation; print(*sys.modules)").stdout.split()
    assert not {"matplotlib", "scipy.stats", "itompi.analysis"} & set(loaded)
