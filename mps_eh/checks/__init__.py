"""What is added to an estimate, of any method, to show how far it can be trusted."""
