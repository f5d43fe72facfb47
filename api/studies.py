"""The studies. Each writes its tables, plots and report.html into a folder, and returns what `--json` prints."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tripletfit.flows.studies.bank import DONT_CARE_BITS, study_banks, write_bank_study
from tripletfit.flows.studies.cuts import Half, simulated_sample, tune_cuts
from tripletfit.flows.studies.resolution import measure_resolution, write_resolution
from tripletfit.flows.studies.widths.optimizer import optimize_widths
from tripletfit.flows.studies.widths.samples import Sampling, default_methods
from tripletfit.flows.studies.widths.sweep import sweep_widths
from tripletfit.luts.bank.training import DEFAULT_COVERAGE
from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.base.names import DEFAULT_LINK, DEFAULT_METHOD, FIXED_POINT_METHODS
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.io.atomic import atomic_folder
from tripletfit.model.io.inputs import check_output
from tripletfit.model.io.tables import Source
from tripletfit.model.reference.auto import auto_thresholds
from tripletfit.model.scoring.matching import check_purity
from tripletfit.model.scoring.sample import Sample


def study_resolution(
    config: Config,
    folder: str | Path,
    *,
    p: tuple[float, float] | None = None,
    theta_deg: float = 70.0,
    tracks: int = 20_000,
    seed: int = 0,
    jobs: int = 1,
) -> dict[str, Any]:
    """Compare the floating-point track fits. `sigma_p_rel` has an array for each method, against the momenta `p`."""
    output = _writable(folder)
    study = measure_resolution(config, p=p, theta_deg=theta_deg, tracks=tracks, seed=seed, jobs=jobs)
    write_resolution(output, study, config, theta_deg, tracks)
    table, (merged_below, helix_above) = study.table, auto_thresholds(config.detector, config.beam)
    return {
        "p": table["p"][table["method"] == table["method"][0]],
        "sigma_p_rel": {str(method): table["sigma_p_rel"][table["method"] == method] for method in table["method"]},
        "auto_merged_below": merged_below,
        "auto_helix_above": helix_above,
    }


def study_widths(
    config: Config,
    folder: str | Path,
    *,
    signal: str = "bits",
    bits: Sequence[int] = (),
    finder: int | None = None,
    method: str | None = None,
    max_error: float = 0.05,
    p: Sequence[float] = (),
    theta_deg: tuple[float, float] | None = None,
    hits: Hits | None = None,
    tracks: int = 4000,
    seed: int = 0,
    jobs: int = 1,
) -> dict[str, Any]:
    """Sweep one word length. Returns the columns of widths.csv, `recommended_bits` (or None) and a `verdict`."""
    methods = _checked_methods(config, method, max_error)
    if finder is not None and finder < 1:
        raise InputError(f"finder is the number of tracks in an event, and cannot be {finder}")
    sampling, widths = Sampling(config, methods, tracks, tuple(p), theta_deg, hits, seed), _rising(bits)
    sweep = sweep_widths(
        sampling,
        _writable(folder, "config.toml"),
        signal=signal,
        bits=widths,
        max_error=max_error,
        event_tracks=finder,
        jobs=jobs,
    )
    return {"recommended_bits": sweep.recommended, "verdict": sweep.verdict, **sweep.table}


def study_optimize(
    config: Config,
    folder: str | Path,
    *,
    method: str | None = None,
    max_error: float = 0.05,
    p: Sequence[float] = (),
    theta_deg: tuple[float, float] | None = None,
    hits: Hits | None = None,
    tracks: int = 4000,
    seed: int = 0,
    jobs: int = 1,
) -> dict[str, Any]:
    """Find the cheapest widths within `max_error`, for config.toml. `met` says whether there are any."""
    methods = _checked_methods(config, method, max_error)
    sampling = Sampling(config, methods, tracks, tuple(p), theta_deg, hits, seed)
    optimum = optimize_widths(sampling, _writable(folder, "config.toml"), max_error=max_error, jobs=jobs)
    point, uniform = optimum.point, optimum.uniform
    return {
        "met": optimum.met,
        "error": point.worst_error,
        "limiting_signal": optimum.limiting_signal,
        **point.costs[methods[0]],
        "costs": point.costs,
        "uniform": uniform and {"bits": uniform.config.formats.bits, **uniform.costs[methods[0]]},
        "verdict": optimum.verdict,
    }


def study_bank(
    config: Config,
    folder: str | Path,
    *,
    strips: Sequence[tuple[int, int]] = (),
    dont_care_bits: Sequence[int] = (),
    coverage: float = DEFAULT_COVERAGE,
    hits: Hits | None = None,
    event_tracks: int | None = None,
    tracks: int | None = None,
    seed: int = 0,
    jobs: int = 1,
) -> dict[str, Any]:
    """Compare pattern banks and the window tables. Returns the columns of bank.csv."""
    output = _writable(folder)
    study = study_banks(
        config,
        strips=strips,
        dont_care_bits=tuple(dont_care_bits) or DONT_CARE_BITS,
        coverage=coverage,
        hits=hits,
        event_tracks=event_tracks,
        tracks=tracks,
        seed=seed,
        jobs=jobs,
    )
    write_bank_study(output, study, config)
    return study.table


def study_cuts(
    config: Config,
    folder: str | Path,
    *,
    hits: Hits | Source | None = None,
    truth: Source | None = None,
    particles: Source | None = None,
    max_fakes: float = 0.005,
    link: str = DEFAULT_LINK,
    method: str = DEFAULT_METHOD,
    engine: str = "float",
    purity: float = 1.0,
    tracks: int | None = None,
    event_tracks: int | None = None,
    trials: int = 150,
    seed: int = 0,
    jobs: int = 1,
) -> dict[str, Any]:
    """Tune `[finder]` for config.toml. Returns its `cuts`, their figures on the half not tuned on, and `met`."""
    check_purity(purity)
    if not 0 <= max_fakes < 1:
        raise InputError(f"max-fakes is a share, from 0 to below 1, not {max_fakes:g}")
    if trials < 2:
        raise InputError(f"trials must be at least 2, not {trials}")
    output = _writable(folder, "config.toml")
    if hits is None and truth is None and particles is None:
        sample, origin = simulated_sample(config, tracks, event_tracks, seed)
    elif hits is None or truth is None or particles is None:
        raise InputError("give hits, truth and particles, or none of them for simulated events")
    elif tracks is not None or event_tracks is not None:
        raise InputError("tracks and event-tracks are for simulated events; give either them or hits")
    else:
        sample, origin = Sample(hits, truth, particles, config), "the given hits"
    tuning, checking = (Half(sample, parity, link, method, engine, purity) for parity in (0, 1))
    return tune_cuts(tuning, checking, origin, output, max_fakes, trials, jobs)


def _writable(folder: str | Path, *names: str) -> Path:
    """Fail now, and not after the work. `names` are the outputs that are likely to be inputs too."""
    for name in names:
        check_output(Path(folder, name))
    with atomic_folder(Path(folder)):
        return Path(folder)


def _rising(bits: Sequence[int]) -> Sequence[int]:
    """A rising range stays one, so that an absurd one is refused by its ends."""
    return bits if isinstance(bits, range) and bits.step > 0 else sorted({int(width) for width in bits})


def _checked_methods(config: Config, method: str | None, max_error: float) -> tuple[str, ...]:
    """The fits that must keep `max_error`."""
    if method is not None and method not in FIXED_POINT_METHODS:
        raise InputError(f"no fixed-point method {method!r}; {suggestion(method, FIXED_POINT_METHODS)}")
    if not 0 < max_error < float("inf"):
        raise InputError(f"max-error must be a positive number, not {max_error:g}")
    return (method,) if method else default_methods(config)
