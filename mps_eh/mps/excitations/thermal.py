"""exp(-t H_P) to first order in t, as an MPO whose levels are those of H_P.

It is W^I of Zaletel, Mong, Karrasch, Moore and Pollmann, Phys. Rev. B 91, 165112 (2015): the sum of all products of
terms -t h that do not overlap. Channel 0 holds no term, and every other one the beginning of some strings.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.mps.tensors.network import MpoTensor
from mps_eh.operators import IDENTITY, Letter, Operators, String

RELATIVE_STEP = 3e-4  # t times the summed strengths of the terms that cover one site: the relative error of a level

Beginning = tuple[Letter, ...]  # the letters of a string so far, with the identities between them


def strings_of(operators: Operators, couplings: Array, sites: int) -> dict[String, complex]:
    """Return the strings of H_P with their coefficients; if it is infinite, all that start in a cell of `sites`."""
    shifts = range(0, sites, operators.period) if operators.infinite else [0]
    strings: dict[String, complex] = defaultdict(complex)
    for coupling, expansion in zip(couplings, operators.expansions):
        for string, value in expansion.items():
            for shift in shifts:
                strings[tuple((site + shift, letter) for site, letter in string)] += coupling * value
    return strings


def short_step(
    operators: Operators, couplings: Array, charges: Sequence[tuple[int, ...]], modulus: int
) -> tuple[list[MpoTensor], float]:
    """Return the MPO on sites with these charges, which H_P must conserve, and its t."""
    count, strings = len(charges), strings_of(operators, couplings, len(charges))
    step = (
        RELATIVE_STEP
        * count
        / sum(abs(value) * (string[-1][0] - string[0][0] + 1) for string, value in strings.items())
    )

    links: list[dict[tuple[Beginning, Letter, Beginning], complex]] = [{((), IDENTITY, ()): 1.0} for _ in charges]
    for string, value in strings.items():
        letters, (first, last) = dict(string), (string[0][0], string[-1][0])
        before: Beginning = ()
        for site in range(first, last):
            longer = (*before, letters.get(site, IDENTITY))
            links[site % count][before, longer[-1], longer], before = 1.0, longer
        ending, own = (before, letters[last], ()), links[last % count]
        own[ending] = own.get(ending, 0.0) - step * value

    def charge_of(beginning: Beginning, bond: int) -> int:
        sites = (charges[site % count] for site in range(bond - len(beginning), bond))
        return sum(own[row] - own[column] for own, (row, column) in zip(sites, beginning)) % modulus

    bonds: list[dict[int, list[Beginning]]] = [defaultdict(list) for _ in charges]
    for n, own in enumerate(links):
        for beginning in dict.fromkeys(before for before, _, _ in own):
            bonds[n][charge_of(beginning, n)].append(beginning)

    tensors = []
    for n, own in enumerate(links):
        blocks: dict[tuple[int, int, int], Array] = {}
        for (before, letter, after), value in own.items():
            rows, columns = bonds[n][left := charge_of(before, n)], bonds[(n + 1) % count][charge_of(after, n + 1)]
            for s, t, element in operators.space(n).entries(letter):
                block = blocks.setdefault((left, s, t), np.zeros((len(rows), len(columns)), complex))
                block[rows.index(before), columns.index(after)] += value * element
        tensors.append(blocks)
    is_real = not any(block.imag.any() for blocks in tensors for block in blocks.values())
    return [
        MpoTensor({key: block.real.copy() if is_real else block for key, block in blocks.items()}, own, own, modulus)
        for blocks, own in zip(tensors, charges)
    ], step


def conserves(operators: Operators, charges: tuple[int, ...], modulus: int) -> bool:
    """Say whether a basis conserves the charges of sites that are all alike."""
    strings = (string for expansion in operators.expansions for string in expansion)
    return not any(sum(charges[row] - charges[column] for _, (row, column) in string) % modulus for string in strings)
