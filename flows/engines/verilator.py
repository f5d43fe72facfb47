"""The Verilog in Verilator."""

from tripletfit.flows.engines.simulated import SimulatedEngine

ENGINE = SimulatedEngine("verilator")
