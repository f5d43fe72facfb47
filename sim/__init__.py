"""Running things: simulators, benches, studies and benchmarks."""
