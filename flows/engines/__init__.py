"""The bit-accurate engines. The model and the simulators share the way in and the way out: only the middle differs."""
