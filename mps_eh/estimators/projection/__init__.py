"""H_E's own couplings: -ln rho_A from short windows of A, projected on the basis."""
