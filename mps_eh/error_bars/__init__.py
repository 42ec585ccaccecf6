"""The one home of numerical errors: the `rules`, the `factors` that they take, and the `refinement` that they steer."""
