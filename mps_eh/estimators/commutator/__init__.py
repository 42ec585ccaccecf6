"""For a cut through one bond: the couplings that give H_E's commutators with local operators."""
