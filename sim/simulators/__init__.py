"""Finding, building for and running Icarus Verilog and Verilator."""
