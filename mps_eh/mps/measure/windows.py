"""The density matrix of a window of A, contracted from both ends of its stretch of psi toward the middle.

.--- psi --- psi --- psi ---.       Sites of B, and sites of A outside the window, are traced. psi is
|     |s      |       |s'   |       right-canonical, so its right end closes at once. Each half holds every
|             |             |       pair of configurations of its l/2 open sites: d^l chi^2 elements, and
|     |t      |       |t'   |       joining them takes O(d^2l chi^2). Charges save a factor of about ten.
'--- psi* -- psi* -- psi* --'
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.projection.correlations import Correlations
from mps_eh.estimators.projection.window import Density, SectorTable, sector_sizes
from mps_eh.mps.tensors.blocks import BlockMps, BondMatrix, left_dimensions, right_dimensions, transfer, unit_matrix
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.expectation import left_fixed_point
from mps_eh.mps.tensors.network import MpoTensor
from mps_eh.operators import LocalSpace

MAX_DISTANCE = 32  # up to which the correlations of an infinite state are followed
_HALVES = 1.5  # memory in whole halves: two that keep one sign of the charge difference, and what leads to them
_COPIES = 5  # of a window's matrix: itself, its eigenvectors, its logarithm and index tables
FADED = 1e-6  # the norm at which a site's part of the environment is dropped


@dataclass(frozen=True, eq=False)
class Half:
    """One half of the network.

    Attributes:
        blocks: (ket charge, bra charge) on the open bond -> array [ket bond, pair, bra bond].
        pairs: for each difference of those charges, the ket and bra configurations of the pairs, as [2, pair].
    """

    blocks: dict[tuple[int, int], Array]
    pairs: dict[int, Array]

    @classmethod
    def at_bond(cls, matrix: BondMatrix) -> "Half":
        """With no open site yet. `matrix` is indexed [bra, ket]."""
        return cls({(q, q): block.T[:, None, :] for q, block in matrix.items()}, {0: np.zeros((2, 1), np.int64)})

    def absorb(self, site: MpoTensor, is_open: bool, one_sign: bool = False, odd: Array | None = None) -> "Half":
        """Take in the next site, in O(pairs d^3 chi^3).

        With `one_sign`, only one of each two charge differences +-q is kept. The other is its Hermitian conjugate.
        The basis states that are marked as `odd` take the sign of a Jordan-Wigner string.
        """
        pairs, places = self._longer_pairs(site, one_sign) if is_open else (self.pairs, {})
        dtype = np.result_type(site.dtype, *{block.dtype for block in self.blocks.values()})
        states, blocks = range(len(site.upper)), {}
        for (ket_charge, bra_charge), block in self.blocks.items():
            difference = (ket_charge - bra_charge) % site.modulus
            for s, t, ket in site.by_left_charge.get(ket_charge, ()):
                with_ket, ket = None, -ket if odd is not None and odd[s] else ket
                for r in states if is_open else (s,):
                    bra = site.blocks.get((bra_charge, r, t))
                    place = places.get((difference, s, r)) if is_open else slice(None)
                    if bra is None or place is None:
                        continue
                    if with_ket is None:
                        with_ket = (ket.T @ block.reshape(len(block), -1)).reshape(-1, block.shape[2])
                    key = site.right_charge(ket_charge, s, t), site.right_charge(bra_charge, r, t)
                    if key not in blocks:
                        count = pairs[(key[0] - key[1]) % site.modulus].shape[1]
                        blocks[key] = np.zeros((ket.shape[1], count, bra.shape[1]), dtype)
                    blocks[key][:, place] += (with_ket @ bra.conj()).reshape(ket.shape[1], -1, bra.shape[1])
        return Half(blocks, pairs)

    def _longer_pairs(self, site: MpoTensor, one_sign: bool) -> tuple[dict[int, Array], dict[tuple, slice]]:
        """The pairs with one more open site, and where (old difference, ket state, bra state) lies among them."""
        parts: dict[int, list[Array]] = defaultdict(list)
        places, dim = {}, len(site.upper)
        for difference, pairs in self.pairs.items():
            for s, r in np.ndindex(dim, dim):
                new = (difference + site.upper[s] - site.upper[r]) % site.modulus
                if not one_sign or new <= -new % site.modulus:
                    start = sum(part.shape[1] for part in parts[new])
                    places[difference, s, r] = slice(start, start + pairs.shape[1])
                    parts[new].append(dim * pairs + [[s], [r]])
        return {difference: np.hstack(found) for difference, found in parts.items()}, places


class WindowContractor:
    """Gives the density matrices of a right-canonical psi, finite or infinite.

    A site is named by its place among A's sites along the MPS, which goes on past the cell of an infinite psi.
    """

    def __init__(self, psi: BlockMps, cut: Cut) -> None:
        self._psi, self._tensors, self._sectors = psi, cut.operator(psi), SectorTable(psi.modulus)
        self._infinite = cut.infinite
        self._sites_of_a = [n for n, site in enumerate(cut.sites) if len(site.upper) > 1]
        first = left_fixed_point(psi) if cut.infinite else unit_matrix(left_dimensions(psi.tensors[0]))
        self._left = [first]
        for tensor in psi.tensors[:-1]:
            self._left.append(transfer(self._left[-1], tensor, tensor))

    def charges(self, place: int) -> tuple[int, ...]:
        """Those of the basis states of a site of A."""
        return self._tensor(self._mps_site(place)).upper

    def bytes_needed(self, places: Sequence[int]) -> int:
        """An estimate of the peak memory of a window, its logarithm included."""
        modulus, ordered = self._psi.modulus, sorted(places)
        sizes = sector_sizes([self.charges(place) for place in ordered], modulus)
        half = ordered[: (len(ordered) + 1) // 2]
        half_sizes = sector_sizes([self.charges(place) for place in half], modulus)
        pairs: dict[int, int] = defaultdict(int)
        for a, m in half_sizes.items():
            for b, n in half_sizes.items():
                pairs[(a - b) % modulus] += m * n
        middle = self._mps_site(half[-1])
        bond = right_dimensions(self._psi.tensors[middle % len(self._tensors)])
        in_half = sum(m * n * pairs[(a - b) % modulus] for a, m in bond.items() for b, n in bond.items())
        elements = _HALVES * in_half + _COPIES * sum(size**2 for size in sizes.values())
        return int(elements * self._tensor(middle).dtype.itemsize)

    def density(self, places: Sequence[int]) -> Density:
        """The density matrix of the window whose offset k is the site `places[k]`."""
        offset_at = {self._mps_site(place): offset for offset, place in enumerate(places)}
        opened = sorted(offset_at)
        middle = opened[(len(opened) + 1) // 2 - 1]
        left_sites, right_sites = range(opened[0], middle + 1), range(opened[-1], middle, -1)
        count = len(self._tensors)

        left = Half.at_bond(self._left[opened[0] % count])
        for n in left_sites:
            left = left.absorb(self._tensor(n), n in offset_at, one_sign=n == middle)
        right = self._right_end(opened[-1])
        innermost = min((n for n in opened if n > middle), default=None)
        for n in right_sites:
            right = right.absorb(self._tensor(n).mirrored, n in offset_at, one_sign=n == innermost)

        axes = [n for n in (*left_sites, *right_sites) if n in offset_at]
        sectors = self._sectors.of(tuple(self._tensor(n).upper for n in axes))
        right_dimension = sectors.strides[axes.index(middle)]
        products = _join(left, right, self._psi.modulus)
        elements = np.zeros(sectors.size, np.result_type(*products.values()))
        for difference, product in products.items():
            rows, columns = left.pairs[difference][:, :, None] * right_dimension + right.pairs[difference][:, None, :]
            elements[sectors.index(columns, rows)] = product.conj()
            elements[sectors.index(rows, columns)] = product
        elements /= sum(np.trace(block).real for block in sectors.blocks(elements))
        return Density(sectors, tuple(offset_at[n] for n in axes), elements)

    def correlations(self, spaces: Sequence[LocalSpace]) -> Correlations:
        """Return those of all pairs of sites, given the space at each place.

        Each site's part of the environment is carried along until it has faded, so where correlations fall off, the
        cost is linear in the length. The part of its fermionic operators is carried apart, with their string.
        """
        modulus, count, stride = self._psi.modulus, len(self._sites_of_a), max(space.dim for space in spaces)
        kinds = (False, True) if any(space.odd.any() for space in spaces) else (False,)
        carried = dict.fromkeys(kinds, Half({}, {}))  # a configuration is the place times `stride`, plus the state
        singles, pairs = [], {}
        for place in range(count + MAX_DISTANCE if self._infinite else count):
            site, space = self._mps_site(place), spaces[place % count]
            closing = self._right_end(site).absorb(self._tensor(site).mirrored, True)
            for half in carried.values():
                for difference, product in _join(half, closing, modulus).items():
                    (earlier, _), (kets, bras) = np.divmod(half.pairs[difference], stride)
                    ends = closing.pairs[difference]
                    for first, ket, bra, row in zip(earlier.tolist(), kets, bras, product):
                        if (first, place) not in pairs:
                            pairs[first, place] = np.zeros((spaces[first].dim, space.dim) * 2, complex)
                        pairs[first, place][ket, ends[0], bra, ends[1]] += row
            opened = Half({}, {})
            if place < count:
                opened, rho = self._connected(site)
                singles.append(rho)
            for odd, half in carried.items():
                half = half.absorb(self._tensor(site), False, odd=space.odd & odd)
                half = _side_by_side(half, _of_parity(opened, space.odd, odd, modulus), stride * place, modulus)
                for between in range(site + 1, self._mps_site(place + 1) if self._infinite or place + 1 < count else 0):
                    half = half.absorb(self._tensor(between), False)
                carried[odd] = half
        return Correlations(spaces, singles, pairs, self._infinite)

    def _connected(self, site: int) -> tuple[Half, Array]:
        """Return one open site less what it would give if nothing were correlated with it, and its density matrix."""
        half = Half.at_bond(self._left[site]).absorb(self._tensors[site], True)
        diagonal = {a: block for (a, b), block in half.blocks.items() if a == b}
        rho = sum(np.einsum("apa->p", block) for block in diagonal.values())
        on_diagonal = half.pairs[0][0] == half.pairs[0][1]
        for block in diagonal.values():
            block -= block[:, on_diagonal].sum(axis=1, keepdims=True) * np.asarray(rho)[:, None]
        matrix = np.zeros((len(self._tensors[site].upper),) * 2, complex)
        matrix[tuple(half.pairs[0])] = rho
        return half, matrix

    def _right_end(self, site: int) -> Half:
        return Half.at_bond(unit_matrix(right_dimensions(self._psi.tensors[site % len(self._tensors)])))

    def _mps_site(self, place: int) -> int:
        cell, within = divmod(place, len(self._sites_of_a))
        return cell * len(self._tensors) + self._sites_of_a[within]

    def _tensor(self, site: int) -> MpoTensor:
        return self._tensors[site % len(self._tensors)]


def _join(left: Half, right: Half, modulus: int) -> dict[int, Array]:
    """For each charge difference, the matrix [left pair, right pair]."""
    products: dict[int, Array] = {}
    for key in left.blocks.keys() & right.blocks.keys():
        difference = (key[0] - key[1]) % modulus
        product = np.tensordot(left.blocks[key], right.blocks[key], ((0, 2), (0, 2)))
        if difference in products:
            products[difference] += product
        else:
            products[difference] = product
    return products


def _of_parity(site: Half, odd_states: Array, odd: bool, modulus: int) -> Half:
    """Return the pairs of one open site that change the parity of its fermions, or those that keep it."""
    kept = {q: (odd_states[pairs[0]] != odd_states[pairs[1]]) == odd for q, pairs in site.pairs.items()}
    blocks = {(a, b): block[:, kept[(a - b) % modulus]] for (a, b), block in site.blocks.items()}
    pairs = {q: pairs[:, kept[q]] for q, pairs in site.pairs.items()}
    return Half({key: block for key, block in blocks.items() if block.size}, pairs)


def _side_by_side(old: Half, new: Half, shift: int, modulus: int) -> Half:
    """The pairs of `old` that have not faded, and then those of `new`, whose configurations are shifted."""
    strengths = {difference: np.zeros(pairs.shape[1]) for difference, pairs in old.pairs.items()}
    for (a, b), block in old.blocks.items():
        strengths[(a - b) % modulus] += np.sum(np.abs(block) ** 2, axis=(0, 2))
    kept = {difference: values > FADED**2 for difference, values in strengths.items()}
    parts = {difference: [pairs[:, kept[difference]]] for difference, pairs in old.pairs.items()}
    for difference, pairs in new.pairs.items():
        parts.setdefault(difference, []).append(pairs + shift)
    joined = {difference: np.hstack(found) for difference, found in parts.items()}
    blocks = {}
    for key in old.blocks.keys() | new.blocks.keys():
        difference, sample = (key[0] - key[1]) % modulus, new.blocks.get(key, old.blocks.get(key))
        assert sample is not None
        dtype = np.result_type(sample, old.blocks.get(key, sample))
        block = blocks[key] = np.zeros((len(sample), joined[difference].shape[1], sample.shape[2]), dtype)
        if key in old.blocks:
            block[:, : kept[difference].sum()] = old.blocks[key][:, kept[difference]]
        if key in new.blocks:
            block[:, -sample.shape[1] :] = sample
    return Half({key: block for key, block in blocks.items() if block.size}, joined)
