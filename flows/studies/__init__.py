"""Studies: each writes a CSV table, plots and a report."""
