"""Questions with exact answers, other than H_E's own couplings. Each family draws one, and runs the package on it.

| kind | module | how it knows the answer |
| --- | --- | --- |
| `renyi` | `entropies` | dense algebra, free fermions, and the transfer matrices of classical chains |
| `gapped` | `gapped` | the Bethe ansatz, free fermions, and the ground states of classical chains |
| `easy-axis` | `rings` | exact diagonalisation |
"""

from . import entropies, gapped, rings
from .answer import Answer

__all__ = ["KINDS", "Answer"]

KINDS = {"renyi": entropies.FAMILIES, "gapped": gapped.FAMILIES, "easy-axis": rings.FAMILIES}
