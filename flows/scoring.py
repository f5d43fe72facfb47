"""The report on one or several scores."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tripletfit.flows.plots.score import (
    chi2_figure,
    pull_figure,
    rate_figure,
    residual_figure,
    turn_on_figure,
)
from tripletfit.flows.report import write_report
from tripletfit.model.base.arrays import Columns, join_columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.scoring.matching import Score
from tripletfit.model.scoring.particles import left_out_lines
from tripletfit.model.scoring.profiles import QUANTITIES, bin_edges, binned_rates, binned_residuals

_METHOD = (
    "A residual is fitted less true, for the first track of each found particle. The bias is its median, and a "
    "resolution or a pull width is half the central 68 % interval. The mean pull leaves out those beyond five widths. "
    "Bars are 68 % intervals, and the outermost bins also hold what lies beyond them. A panel stays empty if the "
    "tracks lack its column. The points are in score.csv and residuals.csv."
)


def write_score(scores: Score | Mapping[str, Score], config: Config, folder: str | Path) -> None:
    """Write report.html, its plots, score.csv and residuals.csv. Several scores, by their names, are overlaid."""
    named = _labelled({"tracks": scores} if isinstance(scores, Score) else scores)
    edges = bin_edges(named.values(), config)
    rates = {label: binned_rates(score, edges, config) for label, score in named.items()}
    residuals = {label: binned_residuals(score, edges["efficiency"]) for label, score in named.items()}
    figures = {
        "score": rate_figure(rates),
        "turn_on": turn_on_figure(rates, config.tracks.pt_min_gev),
        "resolution": residual_figure(residuals, "resolution"),
        "bias": residual_figure(residuals, "bias"),
        "pulls": pull_figure(named),
        "pull_widths": residual_figure(residuals, "pull_width"),
        "chi2": chi2_figure(named),
    }
    engines = (f"{score.engine} ({label})" if len(named) > 1 else score.engine for label, score in named.items())
    verdicts = " ".join(_verdict(label, score, config) for label, score in named.items())
    write_report(
        Path(folder),
        "tripletfit score",
        [verdicts, _left_out(next(iter(named.values()))), _METHOD],
        figures,
        config,
        ", ".join(engines),
        tables={"score": _stacked(rates), "residuals": _stacked(residuals)},
        shown={"All found particles": _stacked({label: _overall(table) for label, table in residuals.items()})},
    )


def _labelled(scores: Mapping[str, Score]) -> dict[str, Score]:
    """With names that a CSV cell and a legend take as plain text."""
    if not isinstance(scores, Mapping) or not scores or not all(isinstance(one, Score) for one in scores.values()):
        raise InputError("scores must be a Score, or a dictionary of them by their names")
    named: dict[str, Score] = {}
    for name, score in scores.items():
        label = re.sub(r"[^\w./-]+", "_", str(name)).lstrip("_-./")[-40:].lstrip("_-") or "tracks"
        while label in named:
            label += "+"
        named[label] = score
    return named


def _stacked(tables: Mapping[str, Columns]) -> Columns:
    """Several tables get a last column that says whose each row is."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    return join_columns(
        [table | {"tracks": np.full(len(table["count"]), label)} for label, table in tables.items()],
    )


def _overall(residuals: Columns) -> Columns:
    rows = {name: values[residuals["variable"] == "all"] for name, values in residuals.items()}
    symbols, units, scales = zip(*(QUANTITIES[name] for name in rows["parameter"]), strict=True)
    return {
        "parameter": np.array(symbols),
        "unit": np.array(units),
        "count": rows["count"],
        **{name: rows[name] * scales for name in ("bias", "resolution")},
        **{name: rows[name] for name in ("pull_mean", "pull_width")},
    }


def _verdict(label: str, score: Score, config: Config) -> str:
    summary = score.summary()
    share = f" ({100 * score.efficiency:.2f} %)" if summary["particles"] else ""
    return (
        f"{label} finds {summary['found']:,} of {summary['particles']:,} particles{share}. "
        f"Fakes: {summary['fakes']:,} of {summary['tracks_above_threshold']:,} tracks above "
        f"{config.tracks.pt_min_gev:g} GeV ({100 * score.fake_rate:.2f} %). Duplicates: {summary['duplicates']:,}."
    )


def _left_out(score: Score) -> str:
    reasons = left_out_lines(score.left_out)
    return f"A track is a particle's if that owns {100 * score.purity:g} % of its hits. " + (
        f"Left out: {'; '.join(reasons)}." if reasons else "No particle is left out."
    )
