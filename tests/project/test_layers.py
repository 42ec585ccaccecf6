"""Imports run one way, and the entry points agree on their options."""

import ast
import inspect
import subprocess
import sys
import typing
from dataclasses import fields
from graphlib import TopologicalSorter

import pytest
from support import ROOT

import mps_eh as eh
from mps_eh.keywords import Keywords
from mps_eh.options import Options

pytestmark = pytest.mark.quick

PACKAGE = ROOT / "mps_eh"
LAYERS = """errors common error_bars models basis options keywords operators estimators exact validation mps problems
checks output spectrum result comparison momentum parent solution pipeline dispersions theory analysis extrapolation
tenpy_io sweeps plots paper cli __main__"""
MPS_STEPS = "tensors ground eigenstates excitations measure accuracy solver"


def imports():
    """For each module, the modules of the package that it imports anywhere, for types alone too."""
    paths = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items() if name != "__init__"}
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mps_eh"):
                module = node.module.removeprefix("mps_eh").lstrip(".")
                parts = (f"{module}.{alias.name}".lstrip(".") for alias in node.names)
                graph[name] |= {part if part in paths else module for part in parts}
    return graph


def test_no_circle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


@pytest.mark.parametrize(("prefix", "order"), [("", LAYERS), ("mps.", MPS_STEPS)], ids=["package", "mps"])
def test_each_layer_imports_only_those_before_it(prefix, order):
    def rank(module):
        return order.split().index(module.removeprefix(prefix).split(".")[0])

    edges = [(a, b) for a, used in imports().items() for b in used if a.startswith(prefix) and b.startswith(prefix)]
    assert edges
    assert [(a, b) for a, b in edges if rank(b) > rank(a)] == []


def test_estimators_need_numpy_alone():
    for path in (PACKAGE / "estimators").rglob("*.py"):
        assert not any(name in path.read_text() for name in ("tenpy", "scipy")), path


def test_reading_a_result_loads_neither_tenpy_nor_matplotlib():
    program = (
        "import sys, mps_eh.cli; mps_eh.load(sys.argv[1]); assert mps_eh.cli.main(['show', sys.argv[1]]) == 0; "
        "assert not {'tenpy', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, ROOT / "tests" / "data" / "result_v2.json"], check=True)


@pytest.mark.parametrize("name", ["solve", "reconstruct", "reconstruct_state", "grow_basis", "compare", "sweep"])
def test_editors_can_complete_every_option_of_an_entry_point(name):
    (declared,) = typing.get_args(inspect.signature(getattr(eh, name)).parameters["keywords"].annotation)
    assert {field.name for field in fields(Options)} | {"threads", "progress"} <= set(declared.__annotations__)


def test_solve_documents_every_keyword():
    assert [name for name in Keywords.__annotations__ if f"  {name}: " not in eh.solve.__doc__] == []
