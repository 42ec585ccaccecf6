"""The paper's fit: the operator that has the entanglement ground state xi as an eigenstate."""
