"""An orthonormal basis of one site's operators that is made of their own names, for readable terms."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.operators import LocalSpace

Words = dict[str, complex]  # a sum of products of named operators; the names of a product are joined by spaces

AXES = ("Sx", "Sy", "Sz")
_FIRST = ("Nu", "Nd", "NuNd", "N", "Sz", "Sp", "Sm")  # the names that read best
_NEVER = ("Id", "JW", "Sigma", "Sx", "Sy")  # beginnings of names that others stand for
_MAX_PRODUCTS = 20_000  # that are tried, to span the operators of a large site
_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Element:
    """One operator of the basis.

    Attributes:
        name: the product that leads it.
        words: the operator: that product with coefficient 1, less its parts along the earlier elements.
        adjoint_words: the same for its adjoint.
        matrix: of `words`.
    """

    name: str
    words: Words
    adjoint_words: Words
    matrix: Array

    @property
    def norm(self) -> float:
        """Under Tr(A^+ A)/d."""
        return float(np.linalg.norm(self.matrix) / len(self.matrix) ** 0.5)


class Alphabet:
    """Orthogonal elements, the identity first. Each is Hermitian, or has its adjoint beside it.

    Args:
        space: of the site.
        cartesian: for a spin, whether to build on Sx, Sy and Sz, in place of Sz, Sp and Sm.

    Attributes:
        adjoints: the index of each element's adjoint.
        odd: whether each is fermionic.
    """

    def __init__(self, space: LocalSpace, cartesian: bool) -> None:
        self.space = space
        self.elements = [Element("Id", {"Id": 1.0}, {"Id": 1.0}, np.eye(space.dim))]
        self.adjoints = [0]
        for element in self._products(cartesian and is_spin(space)):
            if len(self.elements) == space.dim**2:
                break
            self._add(element)
        parity = space.operators["JW"] if space.fermionic else np.eye(space.dim)
        self._parity = parity
        self.odd = np.array([not np.allclose(parity @ e.matrix, e.matrix @ parity) for e in self.elements])

    def from_letters(self, under_string: bool) -> Array:
        """The matrix that takes coefficients of letters (i, j) to those of the normalised elements.

        `under_string` says that an odd number of fermions follows, whose Jordan-Wigner string passes this site.
        """
        dim, rows = self.space.dim, []
        for element in self.elements:
            matrix = (element.matrix @ self._parity if under_string else element.matrix) / element.norm
            letters = matrix / dim**0.5 + 0j
            np.fill_diagonal(letters, self.space.diagonals @ np.diag(matrix) / dim)
            rows.append(letters.conj().ravel())
        return np.array(rows)

    def _products(self, cartesian: bool) -> Iterator[Element]:
        """Single names, then products of two, and so on."""
        operators = self.space.operators
        others = sorted(name for name in operators if not name.startswith(_NEVER))
        names = list(AXES if cartesian else dict.fromkeys([*(n for n in _FIRST if n in operators), *others]))
        adjoint = {a: b for b in names[::-1] for a in names if np.allclose(operators[a].conj().T, operators[b])}
        names, count = [name for name in names if name in adjoint], 1
        while count < self.space.dim**2 and len(names) ** count <= _MAX_PRODUCTS:
            for factors in product(names, repeat=count):
                matrix = np.linalg.multi_dot([operators["Id"], *(operators[name] for name in factors)])
                name, back = " ".join(factors), " ".join(adjoint[name] for name in factors[::-1])
                yield Element(name, {name: 1.0}, {back: 1.0}, matrix)
            count += 1

    def _add(self, candidate: Element) -> None:
        element = self._orthogonal(candidate)
        if element.norm < _ZERO * max(candidate.norm, 1.0):
            return
        back_name = next(iter(candidate.adjoint_words))
        adjoint = Element(back_name, element.adjoint_words, element.words, element.matrix.conj().T)
        index = len(self.elements)
        if np.allclose(adjoint.matrix, element.matrix):
            self.elements.append(element)
            self.adjoints.append(index)
        elif abs(np.vdot(adjoint.matrix, element.matrix)) < _ZERO:
            self.elements += [element, adjoint]
            self.adjoints += [index + 1, index]
        else:  # neither: its Hermitian and anti-Hermitian parts go in one by one
            self._add(_sum(element.name, [(0.5, element), (0.5, adjoint)]))
            self._add(_sum(back_name, [(0.5j, element), (-0.5j, adjoint)]))

    def _orthogonal(self, candidate: Element) -> Element:
        parts = [
            (-complex(np.vdot(e.matrix, candidate.matrix)) / np.vdot(e.matrix, e.matrix), e) for e in self.elements
        ]
        return _sum(candidate.name, [(1.0, candidate), *((share, e) for share, e in parts if abs(share) > _ZERO)])


def is_spin(space: LocalSpace) -> bool:
    """Whether a site is one spin and nothing else."""
    return all(name in space.operators for name in AXES) and not space.fermionic


def _sum(name: str, parts: list[tuple[complex, Element]]) -> Element:
    words: Words = {}
    adjoint_words: Words = {}
    for share, element in parts:
        for word, value in element.words.items():
            words[word] = words.get(word, 0) + complex(share) * value
        for word, value in element.adjoint_words.items():
            adjoint_words[word] = adjoint_words.get(word, 0) + complex(share).conjugate() * value
    return Element(name, words, adjoint_words, np.sum([share * element.matrix for share, element in parts], axis=0))
