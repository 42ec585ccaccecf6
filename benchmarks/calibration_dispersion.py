"""Calibrate the error bars of the dispersion: random rings, starved of bond dimension, against exact diagonalisation.

    python benchmarks/calibration_dispersion.py --seed 21

The constants were set on the seeds 0 to 9, so a calibration takes another.
"""

import argparse
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from tenpy.models.lattice import Ladder
from tenpy.models.model import CouplingMPOModel
from tenpy.networks.site import FermionSite, SpinHalfSite

import mps_eh as eh

LEAST_COVERED = 0.95
BARS = 3


class FrustratedLadder(CouplingMPOModel):
    """An XXZ ladder with second neighbours along its legs, and diagonal bonds."""

    default_lattice = Ladder

    def init_sites(self, params: Any) -> SpinHalfSite:
        return SpinHalfSite("Sz")

    def init_terms(self, params: Any) -> None:
        second, rung, diagonal, delta = (params.get(name, 0.0) for name in ("second", "rung", "diagonal", "delta"))
        bonds = [(strength, leg, leg, dx) for leg in (0, 1) for strength, dx in ((1.0, 1), (second, 2))]
        for strength, first, other, dx in [*bonds, (rung, 0, 1, 0), (diagonal, 0, 1, 1)]:
            self.add_coupling(strength / 2, first, "Sp", other, "Sm", [dx], plus_hc=True)
            self.add_coupling(strength * delta, first, "Sz", other, "Sz", [dx])


class FermionLadder(CouplingMPOModel):
    """Spinless fermions that hop with opposite signs on the two legs, and repel their neighbours."""

    default_lattice = Ladder

    def init_sites(self, params: Any) -> FermionSite:
        return FermionSite("N")

    def init_terms(self, params: Any) -> None:
        self.add_coupling(-params.get("rung", 4.0), 0, "Cd", 1, "C", [0], plus_hc=True)
        for leg, sign in ((0, 1), (1, -1)):
            self.add_coupling(-sign, leg, "Cd", leg, "C", [1], plus_hc=True)
            self.add_coupling(params.get("repulsion", 0.0), leg, "N", leg, "N", [1])
            self.add_onsite(sign * params.get("bias", 0.0), leg, "N")


class Case(NamedTuple):
    """A target by its kind and parameters, what is asked of it, and the cap that starves it."""

    kind: str
    parameters: dict[str, Any]
    keywords: dict[str, Any]
    chi_max: int

    def target(self) -> Any:
        if self.kind == "built-in":
            return eh.Ladder(**self.parameters)
        ring = {"lattice": "Ladder", "bc_x": "periodic", "order": "folded"}
        return (FermionLadder if self.kind == "fermions" else FrustratedLadder)(ring | self.parameters)


def draw(rng: np.random.Generator) -> Iterator[Case]:
    """Yield cases without end: three built-in ladders for each model of a user's."""
    while True:
        chi_max = int(rng.choice([8, 12, 16, 24, 32, 48, 64]))
        if rng.random() < 0.75:
            theta = float(rng.choice([1, 1, -1]) * rng.uniform(0.15, 0.48) * np.pi)
            delta = float(rng.choice([1.0, rng.uniform(-0.7, 2.5)]))
            parameters = {"length": int(rng.choice([8, 10, 12])), "theta": theta, "delta": delta}
            yield Case("built-in", parameters, {"operator": str(rng.choice(["Sp", "Sp", "Sz"]))}, chi_max)
        elif rng.random() < 0.5:
            ranges = {"second": (0, 0.5), "rung": (1.5, 5), "diagonal": (-0.4, 0.4), "delta": (0.3, 1.5)}
            parameters = {"L": 8} | {name: float(rng.uniform(*ends)) for name, ends in ranges.items()}
            yield Case("frustrated", parameters, {"leg": 0, "sector": {"2*Sz": 0}}, chi_max)
        else:
            parameters = {"L": 6, "rung": float(rng.uniform(1.5, 5)), "repulsion": float(rng.uniform(0, 1.5))}
            yield Case("fermions", parameters, {"leg": 0, "sector": {"N": 6}}, chi_max)


def run(case: Case) -> tuple[np.ndarray, np.ndarray, float, bool] | None:
    """Return the true errors, the bars, the largest gap, and the verdict; None if xi is not unique."""
    exact = eh.dispersion(case.target(), solver="ed", **case.keywords)
    if not exact.sound:
        return None
    found = eh.dispersion(case.target(), chi_max=case.chi_max, workers=1, **case.keywords)
    both = np.isfinite(exact.gaps) & np.isfinite(found.gaps)
    errors, bars, scale = np.abs(found.gaps - exact.gaps)[both], found.gap_errors[both], float(np.nanmax(exact.gaps))
    worst = f"{np.max(errors / bars, initial=0):.1f} bars and {errors.max(initial=0) / scale:.2%}"
    print(f"{case}: off by {worst}{', converged' * found.converged}", flush=True)
    if found.converged and not np.array_equal(np.isfinite(exact.gaps), np.isfinite(found.gaps)):
        errors, bars = np.append(errors, scale), np.append(bars, 0.0)  # it has missed a level, or made one up
    return errors, bars, scale, found.converged


def main() -> int:
    """Print the coverage, and fail if it is too low or if a converged dispersion is wrong."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    cases = [case for _, case in zip(range(arguments.cases), draw(np.random.default_rng(arguments.seed)))]
    with ProcessPoolExecutor(arguments.workers) as pool:
        outcomes = [outcome for outcome in pool.map(run, cases) if outcome]
    errors, bars = (np.concatenate([outcome[column] for outcome in outcomes]) for column in (0, 1))
    covered, converged = np.mean(errors <= BARS * bars), [outcome for outcome in outcomes if outcome[3]]
    false = sum(own.max(initial=0.0) > 0.01 * scale for own, _, scale, _ in converged)
    print(f"{len(outcomes)} rings, {len(errors)} gaps: {covered:.1%} within {BARS} bars")
    print(f"median bar over error: {np.median(bars / (errors + 1e-300)):.1f}")
    print(f"{len(converged)} converged, of which {false} are off by more than the tolerance")
    return int(covered < LEAST_COVERED or false > 0)


if __name__ == "__main__":
    sys.exit(main())
