"""The names that commands accept. Nothing is imported here, so that `--help` can list them at once."""

METHODS = ("triplet", "scattering", "cubic", "merged", "global", "gbl", "helix", "auto")
DEFAULT_METHOD = "global"
SIMULATORS = ("icarus", "verilator")
ENGINES = ("float", "fixed", *SIMULATORS)
LINKS = ("intersection", "extrapolation", "combined")
DEFAULT_LINK = "intersection"
BLOCKS = ("triplet-fit", "linker")
