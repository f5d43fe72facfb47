"""What a user asks for, from end to end: fitting, finding, verifying, export, synthesis, studies and benchmarks."""
