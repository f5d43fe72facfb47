"""The `track-fit` block, and its core for those who have the triplet records already."""
