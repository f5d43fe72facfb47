"""The track fits in fixed point: a chain of small graphs, two of which run once for each triplet of a track."""
