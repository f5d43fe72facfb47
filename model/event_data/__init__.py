"""Hits, a track's hits and fitted tracks, and the files that hold them."""
