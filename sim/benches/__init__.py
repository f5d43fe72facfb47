"""One bench for each block: the module of the block's name has a `make_bench(options)`."""
