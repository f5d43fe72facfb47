"""The `pattern-bank` block. Its model is `model.finding.associative_memory`."""

from tripletfit.hdl.pattern_bank.block import PatternMatcher

__all__ = ["PatternMatcher"]
