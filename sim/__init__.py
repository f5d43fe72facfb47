"""The simulators, and the benches that run the blocks in them."""
