"""The names that commands accept. Nothing is imported here, so that `--help` can list them at once."""

METHODS = ("triplet", "scattering", "cubic", "merged", "global", "gbl", "helix", "auto")
DEFAULT_METHOD = "global"
SIMULATORS = ("icarus", "verilator")
ENGINES = ("float", "fixed", *SIMULATORS)
LINKS = ("intersection", "extrapolation", "combined")
DEFAULT_LINK = "intersection"
BLOCKS = ("triplet-fit", "track-fit", "linker", "pattern-bank", "front-end", "finder")
TRACK_METHODS = ("merged", "global")
FIXED_POINT_METHODS = ("triplet", *TRACK_METHODS)
DEFAULT_PREFIX = "tripletfit"
ECP5, XILINX = TARGETS = ("ecp5-85f", "xilinx-usp")
