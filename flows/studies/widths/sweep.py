"""`study widths`: one word length swept against momentum, with the error budget of the configuration as it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tripletfit.flows.plots.widths import budget_figure, cost_figure, error_figure, finder_figure, resolution_figure
from tripletfit.flows.report import write_report
from tripletfit.flows.studies.table import as_columns
from tripletfit.flows.studies.widths.budget import error_budget
from tripletfit.flows.studies.widths.finding import FinderTrial
from tripletfit.flows.studies.widths.knobs import LIMITS, knob_named, width_of_knob, with_widths
from tripletfit.flows.studies.widths.points import Point, Trial, Workbench
from tripletfit.flows.studies.widths.samples import Sampling
from tripletfit.flows.studies.widths.wording import BUDGET, describe_point, method_notes
from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.base.progress import log
from tripletfit.model.config import config_toml
from tripletfit.model.config.signals import SIGNALS
from tripletfit.model.simulation.events import simulate

_DEFAULT_BITS = range(12, 25)
_SHOWN = ("bits", "p", "error_sigma", "error_chi2", "sigma_p_rel", "sigma_p_rel_float", "bias_sigma", "tail_share")


@dataclass(frozen=True)
class Sweep:
    """`recommended` is the narrowest width that keeps the error, if any does."""

    table: Columns
    recommended: int | None
    verdict: str


def sweep_widths(
    sampling: Sampling,
    output: Path,
    *,
    signal: str = "bits",
    bits: Sequence[int] = (),
    max_error: float = 0.05,
    event_tracks: int | None = None,
    jobs: int = 1,
) -> Sweep:
    """Write the study into `output`. With `event_tracks`, the finder runs too, on simulated events of that size."""
    config, knob = sampling.config, knob_named(signal)
    method = _first_affected(knob, sampling.methods)
    if pinned := [name for name in config.formats.signals if SIGNALS[name].follows == knob]:
        log.warning("formats.signals fixes %s, which this sweep therefore does not move", ", ".join(pinned))
    least, most = LIMITS[knob]
    own = width_of_knob(config, knob)
    widths = bits or (_DEFAULT_BITS if knob == "bits" else range(max(least, own - 10), min(most, own + 2) + 1))
    if not least <= widths[0] <= widths[-1] <= most:
        raise InputError(f"{knob} can have {least} to {most} bits, not {widths[0]} to {widths[-1]}")
    if event_tracks is not None and sampling.hits is not None:
        raise InputError("the finder is judged on simulated events, and cannot go with a hit file")
    variants = [with_widths(config, {knob: width}) for width in widths]
    bench, samples = Workbench(output, jobs), sampling.draw()

    finder = [dict[str, float]()] * len(widths)
    if event_tracks is not None:
        events = simulate(config, events=-(-sampling.tracks // event_tracks), tracks=event_tracks, seed=sampling.seed)
        track_method = DEFAULT_METHOD if method == "triplet" else method
        limit = {f"{name}_float": share for name, share in FinderTrial(track_method, "float", events)(config).items()}
        finder = [row | limit for row in bench.results(FinderTrial(track_method, "fixed", events), variants, "finding")]
    points = bench.points(Trial(samples), variants, f"sweeping {knob}")
    budget = error_budget(config, samples, bench)

    def table_of(fit: str) -> Columns:
        rows = [
            {"bits": width, **figures, **point.costs[fit], **found, "worst_error": point.worst_error}
            for width, point, found in zip(widths, points, finder, strict=True)
            for figures in point.figures
            if figures["method"] == fit
        ]
        columns = as_columns(rows, ["bits", "p", "error_sigma", "sigma_p_rel"])
        return {name: values for name, values in columns.items() if name != "method"}

    table, others = table_of(method), {f"widths_{fit}": table_of(fit) for fit in sampling.methods if fit != method}
    chosen = next((point for point in points if point.worst_error <= max_error), None)
    best = chosen or min(reversed(points), key=lambda point: point.worst_error)
    verdict = _verdict(best, knob, own, max_error)
    if chosen is points[0] and widths[0] > least:
        verdict += " No narrower width was swept, and one may do."
    figures = {
        "widths": error_figure(table, knob, max_error),
        **{name: error_figure(other, knob, max_error) for name, other in others.items()},
        **({"resolution": resolution_figure(table, knob)} if np.isfinite(table["sigma_p_rel"]).any() else {}),
        **({"finder": finder_figure(table, knob)} if event_tracks else {}),
        "cost": cost_figure(table, knob, config.hardware.target),
        "budget": budget_figure(budget),
    }
    for name, fit in {"widths": method, **{name: name.removeprefix("widths_") for name in others}}.items():
        figures[name].suptitle(f"The {fit} fit")
    shown = {name: table[name] for name in (*_SHOWN, "chi2_flip_share", "saturated_share", *points[0].cost)}
    written = best.config if chosen is None else sampling.recommend(chosen.config, samples, max_error)
    write_report(
        output,
        "tripletfit study widths",
        [verdict, *method_notes(sampling), BUDGET],
        figures,
        config,
        "fixed, against float",
        tables={"budget": budget, **others, "widths": table},
        shown={"budget.csv": budget, **{f"{name}.csv": other for name, other in others.items()}, "widths.csv": shown},
        files={"config.toml": config_toml(written)},
    )
    bench.finish()
    return Sweep(table, width_of_knob(chosen.config, knob) if chosen else None, verdict)


def _first_affected(knob: str, methods: Sequence[str]) -> str:
    """The method of the main table and plots."""
    for method in methods:
        if not (method == "triplet" and knob in SIGNALS and SIGNALS[knob].whole_tracks):
            return method
    raise InputError(f"{knob} is a signal of the track fit; use the method global or merged")


def _verdict(best: Point, knob: str, own: int, max_error: float) -> str:
    width, details = width_of_knob(best.config, knob), f"{describe_point(best)} It is in config.toml."
    if best.worst_error > max_error:
        return f"No swept width keeps {max_error:g} σ. The best is {knob} = {width}: {details}"
    return (
        f"Recommendation: {knob} = {width}, the narrowest that keeps every error within "
        f"{max_error:g} σ (the configuration has {own}): {details}"
    )
