"""The bit-accurate fits, written once as graphs."""
