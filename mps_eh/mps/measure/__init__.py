"""What the estimators and checks ask of psi and xi, by contraction."""
