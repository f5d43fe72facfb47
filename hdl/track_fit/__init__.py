"""The `track-fit` block and its parts."""
