"""A built-in model as the two solvers read it."""

from dataclasses import dataclass

from mps_eh.errors import InputError

CELL = 2  # sites in the unit cell of an infinite state, which leaves room for Neel order


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """One or two XXZ legs of spins 1/2. A site is one spin of each leg.

    Spins are numbered leg after leg, and the first `length` of them are subsystem A.

    Attributes:
        length: spins in A; None if there is no end to them.
        legs: 1 or 2.
        sites: along a leg; those of the unit cell if it is infinite.
        periodic: whether the legs are rings.
        fold_centre: the point of a ring at which its MPS starts, and about which it is folded.
        j_par: the coupling along a leg.
        j_perp: the coupling across a rung; zero for one leg.
        delta: the anisotropy.
        neel_sites: how many sites start DMRG in Neel order. The others start as rung singlets.
        signal: below 1 where rho_A is nearly flat or nearly pure, so that psi must be that much more accurate.
    """

    length: int | None
    legs: int
    sites: int
    periodic: bool
    fold_centre: float
    j_par: float
    j_perp: float
    delta: float
    neel_sites: int
    signal: float

    def sign(self, spin: int) -> int:
        """Return a spin's sign, which alternates along antiferromagnetic bonds. An infinite leg has one extra site."""
        leg, site = divmod(spin, self.sites + (self.length is None))
        return (-1) ** (site * (self.j_par > 0) + leg * (self.j_perp > 0))

    def gauged_xy(self, first: int, second: int, xy: float) -> float:
        """Return the xy coupling of two spins, times their signs. Both solvers rely on its being negative."""
        gauged = self.sign(first) * self.sign(second) * xy
        if gauged > 0:
            raise InputError(
                f"The bond between spins {first} and {second} frustrates the model, and a built-in model must be "
                "bipartite. Give it as a TeNPy model instead."
            )
        return gauged

    @property
    def rung_singlets(self) -> bool:
        """Whether the ground state is in the phase of the rung singlets, which then purify the identity on A."""
        return self.j_perp > 0

    @property
    def reflection_positive(self) -> bool:
        """Whether psi, read as an operator from one leg to the other, is positive."""
        return self.rung_singlets and self.delta >= 0
