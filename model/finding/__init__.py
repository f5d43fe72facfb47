"""Track finding: from unlabelled hits to tracks."""
