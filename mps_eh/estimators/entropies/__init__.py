"""Renyi entropies, S_a = ln Tr rho_A^a / (1 - a), from the eigenvalues of rho_A, from windows, or from xi."""
