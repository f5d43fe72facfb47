"""Pictures of events, scores and tables."""
