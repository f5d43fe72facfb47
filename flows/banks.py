"""Training a pattern bank and writing its folder."""

from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from tripletfit.luts.bank.files import KIND, save_bank
from tripletfit.luts.bank.supplies import LabelledTracks, SimulatedTracks
from tripletfit.luts.bank.training import DEFAULT_COVERAGE, train
from tripletfit.luts.folder import check_writable
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import Hits


def write_bank(
    config: Config,
    folder: str | Path,
    *,
    coverage: float | None = None,
    max_patterns: int | None = None,
    tracks: int | None = None,
    hits: Hits | None = None,
    seed: int = 0,
    jobs: int = 1,
) -> dict[str, Any]:
    """Train a bank on simulated tracks, or on labelled `hits`, and write it to `folder`. Returns its figures.

    It ends at `coverage` or at `max_patterns`, whichever comes first. With neither, the coverage is 0.99.
    """
    if hits is not None and tracks is not None:
        raise InputError("tracks is the number to simulate; a hit file brings its own, so give only one of them")
    check_writable(Path(folder), KIND)
    if coverage is None:
        coverage = DEFAULT_COVERAGE if max_patterns is None else 1.0
    started = perf_counter()
    supply = SimulatedTracks(config, seed) if hits is None else LabelledTracks(config, hits, seed)
    trained = train(config, supply, coverage=coverage, max_patterns=max_patterns, tracks=tracks, jobs=jobs)
    seconds, bank = perf_counter() - started, trained.bank
    summary = {
        "patterns": len(bank),
        "coverage": trained.coverage,
        "coverage_tracks": trained.measured_on,
        "sectors": bank.strips.sectors,
        "address_bits": sum(bank.strips.address_bits),
        "mean_dont_care_bits": float(np.bitwise_count(bank.mask).sum() / len(bank)),
        "fine_patterns": trained.fine_patterns,
        "tracks": trained.tracks,
        "seed": seed,
    }
    save_bank(Path(folder), config, trained, summary)
    if len(bank) > config.hardware.patterns:
        log.warning("only the float engine takes this bank, unless hardware.patterns is at least %d", len(bank))
    return summary | {"seconds": seconds}
