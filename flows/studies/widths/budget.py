"""The error budget: each signal's format, how much of its range it uses, and its share of the error against float."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tripletfit.flows.studies.table import as_columns
from tripletfit.flows.studies.widths.judgement import errors_against, rms
from tripletfit.flows.studies.widths.knobs import independent_knobs, widened, width_of_knob, with_widths
from tripletfit.flows.studies.widths.points import Workbench
from tripletfit.flows.studies.widths.samples import Sample, fixed_fits, methods_of
from tripletfit.model.arith.graph import Graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Columns
from tripletfit.model.config import Config, with_settings
from tripletfit.model.config.signals import SIGNALS
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.fixed.hit_word import hit_layout, quantise_hits, quantise_triplets
from tripletfit.model.fixed.track.fit import TrackModel
from tripletfit.model.fixed.triplet import triplet_graph
from tripletfit.model.reference.methods import FLOAT_METHODS

INPUT_ROUNDING = {"input rounding of x and y": "xy", "input rounding of z": "z"}
# Enough to make a signal's rounding vanish beside its own at the configured width.
_REFERENCE_BITS = 4
# Guard bits count from the last bits of these, so they are measured with these at their own widths.
_GUARDED = ("hit_xy", "hit_z", "chord_azimuth", "arc_length", "polar_angle")
# Each takes one traced value for every node of the graphs.
_TRACED_TRACKS = 2000

Errors = list[dict[str, float]]
"""For each sample, the rms of each criterion."""


def error_budget(config: Config, samples: Sequence[Sample], bench: Workbench) -> Columns:
    """A row for the rounding of the inputs, which no arithmetic can mend, and one for each signal, largest first.

    A signal's error is measured with that signal alone at its width, against the fit with all of them wider.
    `share` is its part of the variance of κ in the sample where that is largest; `worst_error` its largest error
    in any criterion in any sample.
    """

    def exact(sample: Sample) -> Estimates:
        return sample.fitted_by(lambda hits: FLOAT_METHODS[sample.method](hits, config.detector, config.beam))

    errors = {
        row: [_rms_errors(exact(_rounded(s, config, axes)), s.exact, s) for s in samples]
        for row, axes in INPUT_ROUNDING.items()
    }
    methods = methods_of(samples)
    wide, knobs = widened(_unstarved(config), methods, _REFERENCE_BITS), independent_knobs(methods)
    rounded = [_rounded(sample, config, "xyz") for sample in samples]
    alone = _Alone(rounded, fixed_fits(wide, rounded))
    guards = {knob for knob in knobs if knob.endswith("_guard")}
    groups = [_GUARDED, *((*_GUARDED, knob) if knob in guards else (knob,) for knob in knobs)]
    variants = [with_widths(wide, {knob: width_of_knob(config, knob) for knob in group}) for group in groups]
    of_words, *measured = bench.results(alone, variants, "error budget")
    for knob, found in zip(knobs, measured, strict=True):
        errors[knob] = _beyond(found, of_words) if knob in guards else found

    variances = np.nan_to_num([[at_p["error_sigma"] ** 2 for at_p in row] for row in errors.values()])
    worst = int(variances.sum(axis=0).argmax())
    ranges = _ranges(config, knobs, samples)
    rows = [
        {
            "signal": name,
            "bits": width_of_knob(config, name) if name in knobs else math.nan,
            **ranges.get(name, {}),
            "p": samples[worst].p,
            "error_sigma": math.sqrt(variance),
            "share": variance / variances[:, worst].sum(),
            "worst_error": max(np.nan_to_num([error for at_p in errors[name] for error in at_p.values()], nan=np.inf)),
            "method": samples[worst].method,
        }
        for name, variance in zip(errors, variances[:, worst], strict=True)
    ]
    rows.sort(key=lambda row: (row["signal"] not in INPUT_ROUNDING, -row["share"], -row["worst_error"]))
    return as_columns(rows, ["signal", "bits", *next(iter(ranges.values()))])


def _unstarved(config: Config) -> Config:
    """No signal below its default. Any other would tip the roundings of a coarse one, and be blamed for them."""
    plain = with_settings(config, {"formats.signals": {}})
    return with_widths(config, {name: max(each.formats.width(name) for each in (config, plain)) for name in SIGNALS})


@dataclass(frozen=True)
class _Alone:
    samples: Sequence[Sample]
    references: Sequence[Estimates]

    def __call__(self, config: Config) -> Errors:
        return list(map(_rms_errors, fixed_fits(config, self.samples), self.references, self.samples))


def _beyond(total: Errors, part: Errors) -> Errors:
    """What is left of `total`, in quadrature."""
    return [
        {name: float(np.sqrt(np.maximum(error**2 - less[name] ** 2, 0))) for name, error in at_p.items()}
        for at_p, less in zip(total, part, strict=True)
    ]


def _rms_errors(fit: Estimates, reference: Estimates, sample: Sample) -> dict[str, float]:
    good = (fit.status | reference.status) == 0
    return {name: rms(values[good]) for name, values in errors_against(fit, reference, sample.exact).items()}


def _rounded(sample: Sample, config: Config, axes: str) -> Sample:
    layout = hit_layout(config)

    def rounded(batch: TrackHits) -> Columns:
        return {axis: layout[axis].decode(layout[axis].encode(getattr(batch, axis))) for axis in axes}

    return replace(sample, batches=tuple(replace(batch, **rounded(batch)) for batch in sample.batches))


def _ranges(config: Config, knobs: Sequence[str], samples: Sequence[Sample]) -> dict[str, dict[str, Any]]:
    """Where a signal has several copies, as for each segment, they are taken together."""
    proven: dict[str, list[float]] = {}
    seen: dict[str, list[float]] = {}
    formats: dict[str, Format] = {}

    def observe(graph: Graph, inputs: Columns) -> None:
        trace = Evaluator(graph).trace(inputs)
        for name, signal in SIGNALS.items():
            for node in graph.nodes if name in knobs else ():
                if re.fullmatch(signal.nodes, node.name):
                    word, values = node.format, trace[node.name]
                    formats[name] = max(formats.get(name, word), word, key=lambda each: each.bits)
                    proven.setdefault(name, []).extend([node.lo * word.step, node.hi * word.step])
                    seen.setdefault(name, []).extend([values.min() * word.step, values.max() * word.step])

    for method, hits in ((s.method, batch[:, :_TRACED_TRACKS]) for s in samples for batch in s.batches if batch.tracks):
        observe(triplet_graph(config), quantise_triplets(config, hits.triplets()))
        if method != "triplet":
            model = TrackModel(config, method)
            words = quantise_hits(config, hits.layer, hits.x, hits.y, hits.z)
            model.fit_hits(words, lambda step, _, inputs, graphs=model.graphs: observe(graphs[step], inputs))  # type: ignore[misc]

    def row(name: str, word: Format) -> dict[str, Any]:
        used = Format.holding(round(min(seen[name]) / word.step), round(max(seen[name]) / word.step))
        return {
            "format": str(word),
            **{"proven_min": min(proven[name]), "proven_max": max(proven[name])},
            **{"observed_min": min(seen[name]), "observed_max": max(seen[name])},
            "unused_bits": word.bits - used.bits,
        }

    return {name: row(name, word) for name, word in formats.items()}
