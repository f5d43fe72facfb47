"""Lookup tables, built from a configuration and written as memory files."""
