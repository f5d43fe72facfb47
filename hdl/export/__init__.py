"""The text of an exported block: its Verilog, its packages and its register map."""
