"""Working with a built block: its words for given hits, its words back to tracks, and new settings for it."""
