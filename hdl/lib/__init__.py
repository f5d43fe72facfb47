"""What all blocks are built from: streams, FIFOs, delays and RAM."""
