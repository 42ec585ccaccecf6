"""Block-sparse tensors, their contractions and factorisations, and conversion from TeNPy's."""
