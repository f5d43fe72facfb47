"""Amaranth components and their Verilog."""

import warnings

from amaranth.hdl import UnusedElaboratable

# Blocks are also made just to read their latency and layouts.
warnings.filterwarnings("ignore", category=UnusedElaboratable)
