"""What every layer shares, with no physics in it."""
