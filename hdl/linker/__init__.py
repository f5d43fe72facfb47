"""The linker: an associative memory that holds an event's triplets under a hit pair."""

from tripletfit.hdl.linker.block import Linker

__all__ = ["Linker"]
