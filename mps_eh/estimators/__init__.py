"""The methods that turn what a solver measures into couplings. They use NumPy alone, and are blind to the solver."""
