"""The physical state psi: from a built-in model, a user's model or a user's state."""
