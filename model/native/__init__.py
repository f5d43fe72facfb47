"""Loops that are written in Python and run as machine code."""
