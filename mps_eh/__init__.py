"""Entanglement Hamiltonians from matrix product states."""
