"""Refinement of psi and xi, the error bars that steer it, and checkpoints."""
