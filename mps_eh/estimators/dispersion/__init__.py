"""The entanglement spectrum by momentum: the levels of rho_A that an operator reaches from xi."""
