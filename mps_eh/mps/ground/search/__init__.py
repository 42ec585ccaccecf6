"""The search for a user's model's true ground state and the next one, by many small runs of DMRG."""
