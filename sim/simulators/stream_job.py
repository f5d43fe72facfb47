"""What the cocotb bench is told to do, and what it reports. It runs in the simulator's process, so keep this light."""

from dataclasses import dataclass, field

JOB_VARIABLE = "TRIPLETFIT_JOB"


@dataclass(frozen=True)
class Phase:
    """Words to send and to expect, by stream. Phases follow each other with no reset between them.

    Each clock, an input stays idle with chance `idle`, and an output is not ready with chance `stall`.
    """

    name: str
    inputs: dict[str, list[int]]
    expected: dict[str, list[int]]
    idle: float = 0.0
    stall: float = 0.0
    hold_cycles: int = 0  # the outputs are not ready for this long at first
    reset_after: int | None = None  # after this many clocks, reset the block and drop what is left
    max_cycles: int | None = None  # from the first word in to the last word out, both counted
    latency: int | None = None  # from the first word in to the first word out


@dataclass(frozen=True)
class Job:
    phases: list[Phase]
    inputs: list[str]
    outputs: list[str]
    patience: int  # clocks without any transfer that count as a hang
    drain_cycles: int  # clocks to watch for surplus words at the end of the last phase
    seed: int = 1
    # Inner signals to record, in Icarus: each dotted path with the clock to read it in, counted from the first word.
    probes: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Mismatch:
    """`got` is None for a word with undefined bits."""

    phase: int
    stream: str
    index: int
    expected: int
    got: int | None


@dataclass
class Report:
    compared: int = 0
    mismatches: int = 0
    first_mismatch: Mismatch | None = None
    faults: list[str] = field(default_factory=list)  # breaches of the protocol or of the timing
    latency: int | None = None  # of the first phase
    cycles: int = 0
    probed: dict[str, int | None] = field(default_factory=dict)
    log: str = ""  # if it failed: the file with all that cocotb and the simulator said

    @property
    def passed(self) -> bool:
        return self.compared > 0 and not self.mismatches and not self.faults
