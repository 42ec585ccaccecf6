"""A user's program against release 3: the functions, arguments and flags that it added.

Run in an empty folder, it prints what it found as JSON. Do not edit it to suit a later release.
"""

import contextlib
import io
import json
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tenpy.models.spins import SpinModel
from tenpy.networks.site import FermionSite, SpinHalfSite

import mps_eh as eh
from mps_eh.cli import main
from mps_eh.comparison import Comparison
from mps_eh.tenpy_io import from_tensors, from_vector, to_model


def dispersions(found):
    solution = eh.solve(eh.Ladder(6, ratio=4), solver="ed")
    levels = solution.dispersion(operator="Sz", momenta=[np.pi / 3, np.pi], tolerance=1e-4, workers=1)
    assert isinstance(levels, eh.Dispersion)
    assert len(levels.poles) == len(levels.pole_weights) == len(levels.gap_errors) == 2
    found["dispersion"] = [levels.momenta, levels.gaps, levels.structure_factor, levels.residues]
    found["verdict"] = [levels.converged, levels.determined, levels.sound, not levels.warnings]
    levels.save("levels.json")
    found["loaded"] = eh.load("levels.json").gaps
    found["rows"] = [len(levels.to_csv().splitlines()), len(levels.to_pandas())]
    ax = Figure().subplots()
    assert eh.plots.dispersion(levels, ax) is ax


def exports(found):
    solution = eh.solve(eh.Ladder(6, ratio=4), tolerance=1e-4)
    result = solution.fit(method="projection")
    (xi, lattice), (psi, ladder) = solution.xi_mps(), solution.psi_mps()
    leg = [("Sz", int(lattice.lat2mps_idx((x, 0)))) for x in (0, 1)]
    rung = [("Sz", int(ladder.lat2mps_idx((0, u)))) for u in (0, 1)]
    found["correlations"] = [xi.expectation_value_term(leg), psi.expectation_value_term(rung)]
    found["energy of xi"] = to_model(result, site=SpinHalfSite("Sz")).H_MPO.expectation_value(xi)
    found["terms"] = len(result.terms())
    found["entropies"] = [solution.renyi(order)[0] for order in (1, 2, math.inf)]


def arrays(found):
    spins = from_tensors([np.diag([0.8, 0.6]), np.eye(2)], SpinHalfSite(None), bc="finite", order=["down", "up"])
    fermion = from_vector([0, 0.8, 0.6, 0], [FermionSite("N")] * 2, order=["full", "empty"])
    for name, psi, basis in (("tensors", spins, "field-z"), ("vector", fermion, "number")):
        found[name] = eh.reconstruct_state(psi, [0], basis, method="projection").couplings


def comparisons_and_sweeps(found):
    assert isinstance(eh.compare(eh.Chain(3)), Comparison)
    leg = {"leg": 0, "basis": "xxz", "reach": 1, "solver": "ed", "method": "projection"}
    points = eh.sweep(SpinModel, "own", params={"lattice": "Ladder", "L": 3}, vary={"Jz": [0.5, 2]}, workers=1, **leg)
    found["sweep"] = [point.couplings for point in points]
    found["parameters"] = [point.input["params"]["Jz"] for point in eh.load_sweep("own")]
    ax = Figure().subplots()
    assert eh.plots.couplings(points, against="Jz", ax=ax, quantity="couplings") is ax


def command_line(found):
    Path("ladder.yml").write_text("model_class: SpinModel\nmodel_params: {lattice: Ladder, L: 3}\n")
    for command in (
        "dispersion ladder --length 6 --ratio 4 --solver ed --operator Sz --output ring.json",
        "ladder --length 6 --ratio 4 --solver ed --output fit.json",
        "plot ring.json --result fit.json --output ring.png",
        "sweep ladder.yml --vary Jz=2 --sector 2*Sz=0 --leg 0 --basis xxz --solver ed --output scan",
        "show own --csv",
        "plot own --against Jz --output own.png",
        "dispersion ladder --length 6 --ratio 4 --boundary open",
    ):
        with contextlib.redirect_stdout(io.StringIO()):
            found.setdefault("statuses", []).append(main(command.split()))
    found["files"] = sorted(path.name for path in Path().iterdir())


if __name__ == "__main__":
    answers = {}
    for part in (dispersions, exports, arrays, comparisons_and_sweeps, command_line):
        part(answers)
    print(json.dumps(answers, default=lambda value: np.asarray(value).tolist(), indent=0))
