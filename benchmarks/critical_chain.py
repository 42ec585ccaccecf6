"""Part of the infinite critical Ising chain, at the tolerance 0.03. It prints JSON, for speed.py.

python benchmarks/critical_chain.py half|SITES
"""

import sys

from tenpy.models.tf_ising import TFIChain

import mps_eh as eh

if __name__ == "__main__":
    model = TFIChain({"L": 2, "g": 1.0, "bc_MPS": "infinite"})
    where = {"subsystem": "half"} if sys.argv[1] == "half" else {"subsystem": range(int(sys.argv[1])), "repeat": False}
    print(eh.reconstruct(model, basis="field-z,ising", tolerance=0.03, **where).to_json())
