import json
import os
import shutil
import subprocess
import sys

from support import ROOT


def test_a_built_wheel_runs_outside_the_checkout(tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "mps_eh", source / "mps_eh", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source], check=True)
    subprocess.run(
        [*pip, "install", "--no-deps", "--no-index", "--target", target, *tmp_path.glob("*.whl")], check=True
    )
    installed = {file.relative_to(target) for file in target.rglob("*.py")}
    assert installed == {file.relative_to(source) for file in (source / "mps_eh").rglob("*.py")}
    command = [target / "bin" / "mps-eh", "ladder", "--length", "6", "--ratio", "4", "--json"]
    run = subprocess.run(
        command, cwd=target, env=os.environ | {"PYTHONPATH": str(target)}, capture_output=True, check=True
    )
    assert json.loads(run.stdout)["converged"]
