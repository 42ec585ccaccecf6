"""The levels of rho_A by momentum, from the tangent space of xi."""
