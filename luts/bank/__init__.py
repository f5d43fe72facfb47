"""Training pattern banks, and their folders."""
