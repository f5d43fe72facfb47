"""A block as a folder of files that needs no Python."""
