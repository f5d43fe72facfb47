"""The floating-point fits. They share no code with the fixed-point graph, so they can judge it."""
