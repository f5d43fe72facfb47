"""The Verilog in Icarus Verilog."""

from tripletfit.flows.engines.simulated import SimulatedEngine

ENGINE = SimulatedEngine("icarus")
