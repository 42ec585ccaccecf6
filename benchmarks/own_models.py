"""One job on a model that is written as a user would write it. It prints JSON, for speed.py.

python benchmarks/own_models.py ladder LENGTH THETA METHOD    (a LENGTH of 0 is infinite)
python benchmarks/own_models.py tj search|plain
"""

import math
import sys
from typing import Any

from tenpy.models.model import CouplingMPOModel
from tenpy.models.tj_model import tJChain
from tenpy.networks.site import SpinHalfSite

import mps_eh as eh


class HeisenbergLadder(CouplingMPOModel):
    """The built-in ladder, with one site of the MPS for each spin."""

    default_lattice = "Ladder"

    def init_sites(self, params: Any) -> SpinHalfSite:
        return SpinHalfSite("Sz")

    def init_terms(self, params: Any) -> None:
        theta = params.get("theta", 1.0)
        legs = [(math.cos(theta), leg, leg, 1) for leg in (0, 1)]
        for strength, first, second, dx in [*legs, (math.sin(theta), 0, 1, 0)]:
            self.add_coupling(strength / 2, first, "Sp", second, "Sm", [dx], plus_hc=True)
            self.add_coupling(strength, first, "Sz", second, "Sz", [dx])


def ladder(length: int, theta: float, method: str) -> eh.Result:
    """Solve it in the built-in ladder's default basis."""
    model = HeisenbergLadder({"L": length or 2, "theta": theta, "bc_MPS": "finite" if length else "infinite"})
    twin = eh.Ladder(length or None, theta, boundary="open" if length else "infinite")
    return eh.reconstruct(model, leg=0, basis=eh.basis.default_basis(twin), method=method, fidelity=False)


def tj(search: bool) -> eh.Result:
    """Project the two middle sites of a t-J chain that separates into phases, and so has many low states."""
    model = tJChain({"L": 16, "t": 1.0, "J": 5.0})
    start = {"sector": {"N": 6}} if search else {"initial_state": ["empty"] * 5 + ["up", "down"] * 3 + ["empty"] * 5}
    basis = eh.basis.hopping(2, 1, "spinful", periodic=False)
    keywords = {"method": "projection", "fidelity": False, "search": search}
    return eh.reconstruct(model, subsystem=[7, 8], basis=basis, **keywords, **start)


if __name__ == "__main__":
    kind, *words = sys.argv[1:]
    result = ladder(int(words[0]), float(words[1]), words[2]) if kind == "ladder" else tj(words == ["search"])
    print(result.to_json())
