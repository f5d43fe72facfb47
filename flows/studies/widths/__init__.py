"""Word length against resolution: the sweep, the error budget and the optimizer."""
