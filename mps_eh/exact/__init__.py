"""Exact diagonalisation. It shares no numerics with the tensor-network solver, so it is a real check."""
