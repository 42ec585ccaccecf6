"""The examples in the docstrings run as they stand, and every public function has one."""

import doctest
import importlib
import inspect

import pytest
from support import ROOT

import mps_eh as eh

pytestmark = pytest.mark.quick

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "mps_eh").rglob("*.py"))
    if ">>>" in path.read_text()
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name), extraglobs={"eh": eh})
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("name", [name for name in eh.__all__ if inspect.isfunction(getattr(eh, name))])
def test_entry_points_say_what_they_take_and_give(name):
    text = getattr(eh, name).__doc__
    assert "Args:" in text
    assert "Returns:" in text or "Yields:" in text
    assert ">>>" in text
