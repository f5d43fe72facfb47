"""`study optimize`: the cheapest widths that keep an error, checked on tracks that the search has not seen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tripletfit.flows.plots.widths import budget_figure, front_figure
from tripletfit.flows.report import write_report
from tripletfit.flows.studies.table import as_columns
from tripletfit.flows.studies.widths.budget import error_budget
from tripletfit.flows.studies.widths.knobs import independent_knobs, widened, width_of_knob, with_widths
from tripletfit.flows.studies.widths.points import Point, Trial, Workbench
from tripletfit.flows.studies.widths.samples import Sampling
from tripletfit.flows.studies.widths.search import Search, front
from tripletfit.flows.studies.widths.wording import BUDGET, describe_point, method_notes
from tripletfit.model.base.arrays import Columns
from tripletfit.model.config import Config, config_toml, with_settings
from tripletfit.model.config.formats import GENERAL_LIMITS

# The search starts where errors are this share of the budget: with bits to give, yet near enough for them to add up.
_START_SHARE = 0.55
_WIDENINGS = (0, 1, 2, 3, 5, 8)
_FRESH_CHECKS = 2
_UNIFORM_BATCH = 4


@dataclass(frozen=True)
class Optimum:
    """`point` is measured on the fresh sample. `uniform` is the narrowest `formats.bits` that keeps the same error."""

    point: Point
    uniform: Point | None
    met: bool
    limiting_signal: str
    verdict: str


def optimize_widths(sampling: Sampling, output: Path, *, max_error: float = 0.05, jobs: int = 1) -> Optimum:
    """Write the study, with config.toml, into `output`. If `max_error` cannot be met, that holds the best there is."""
    config, parts = with_settings(sampling.config, {"formats.signals": {}}), 1 + _FRESH_CHECKS
    bench, samples = Workbench(output, jobs), sampling.draw(0, parts)
    search = Search(trial := Trial(samples), bench)
    # Three standard errors of an rms below the budget, so that a fresh sample keeps it too.
    aim = max_error * (1 - 3 / math.sqrt(2 * min(sample.tracks for sample in samples)))

    with bench.keeping_workers(trial):
        uniforms = _uniform_points(search, config, max_error)
        uniform = next((point for point in uniforms if point.worst_error <= max_error), None)
        start = _start(search, uniform or uniforms[-1], sampling.methods, aim)
        max_dsp = (uniform or start).cost["dsp"]
        if start.worst_error <= aim:
            search.descend(start, aim, max_dsp)

    for part in range(1, parts):
        found = search.cheapest(aim, max_dsp) or min(search.seen, key=lambda point: (point.worst_error, point.size))
        fresh = sampling.draw(part, parts)
        (checked,) = bench.points(Trial(fresh), [found.config], "checking on fresh tracks")
        if checked.worst_error <= max_error or found.worst_error > aim:
            break
        aim = 0.97 * found.worst_error * (0.8 if checked.saturates else max_error / checked.worst_error)

    budget = error_budget(checked.config, fresh, bench)
    limiting = str(budget["signal"][budget["worst_error"].argmax()])
    met = checked.worst_error <= max_error
    optimum = Optimum(checked, uniform, met, limiting, _verdict(checked, uniform, met, limiting, max_error))
    table = _table({"front": front(search.seen), "uniform": uniforms, "chosen": [checked]}, sampling.methods)
    best = sampling.recommend(checked.config, fresh, max_error) if met else checked.config
    check, shown = as_columns(checked.figures), {name: table[name] for name in ("design", "error", *checked.cost)}
    write_report(
        output,
        "tripletfit study optimize",
        [optimum.verdict, *method_notes(sampling), BUDGET],
        {"front": front_figure(table, max_error), "budget": budget_figure(budget)},
        best,
        "fixed, against float",
        tables={"budget": budget, "check": check, "optimize": table},
        shown={"budget.csv": budget, "check.csv": check, "optimize.csv": shown},
        files={"config.toml": config_toml(best)},
    )
    bench.finish()
    return optimum


def _uniform_points(search: Search, config: Config, max_error: float) -> list[Point]:
    """Ever more `formats.bits`, a few at a time, until the error is kept."""
    points: list[Point] = []
    widths = range(12, GENERAL_LIMITS["bits"][1] + 1)
    for first in range(0, len(widths), _UNIFORM_BATCH):
        batch = widths[first : first + _UNIFORM_BATCH]
        points += search.measure([with_widths(config, {"bits": bits}) for bits in batch], "sweeping bits")
        if points[-1].worst_error <= max_error:
            break
    return points


def _start(search: Search, uniform: Point, methods: Sequence[str], aim: float) -> Point:
    """The narrowest widening that leaves room, or else the most precise."""
    ladder: list[Point] = []
    for bits in _WIDENINGS:
        ladder += search.measure([widened(uniform.config, methods, bits)], "widening")
        if ladder[-1].worst_error <= _START_SHARE * aim:
            break
    return min(ladder, key=lambda point: point.worst_error)


def _table(designs: dict[str, list[Point]], methods: Sequence[str]) -> Columns:
    return as_columns(
        [
            {"design": design, "error": point.worst_error, **point.cost, "bits": point.config.formats.bits}
            | {knob: width_of_knob(point.config, knob) for knob in independent_knobs(methods)}
            for design, points in designs.items()
            for point in points
        ]
    )


def _verdict(point: Point, uniform: Point | None, met: bool, limiting: str, max_error: float) -> str:
    if not met:
        return (
            f"The budget of {max_error:g} σ cannot be met, and config.toml holds the best design that was found. "
            f"The largest single error is that of {limiting}. On fresh tracks {describe_point(point)}"
        )
    text = f"Recommendation: config.toml, which keeps {max_error:g} σ. On fresh tracks {describe_point(point)}"
    if uniform is None:
        return f"{text} No value of formats.bits alone keeps that error."
    saving = f"{1 - point.size / uniform.size:.0%}" if point.size < uniform.size else "no"
    return (
        f"{text} That is {saving} fewer LUTs and flip-flops than with "
        f"formats.bits = {uniform.config.formats.bits}, the narrowest that keeps the same error."
    )
