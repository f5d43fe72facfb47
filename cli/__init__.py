"""Argument parsing and printing. Heavy modules are imported inside the commands, to keep start-up quick."""
