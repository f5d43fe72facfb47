"""The steps that fit a track from its triplets, and the bit-accurate model that runs them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tripletfit.model.arith.program import Program, Recorder
from tripletfit.model.arith.program_model import Observer, ProgramModel
from tripletfit.model.arith.value import Fixed, constant, port, select
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import TRACK_METHODS
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.hit_word import HitPorts
from tripletfit.model.fixed.kinks import triplet_kinks
from tripletfit.model.fixed.planes import in_both
from tripletfit.model.fixed.preparation.program import preparation, prepared_layout, with_beam
from tripletfit.model.fixed.track.merging import merged_row, shared_material
from tripletfit.model.fixed.track.perigee import to_perigee
from tripletfit.model.fixed.track.record import triplet_record
from tripletfit.model.fixed.track.reference import reference_curvature
from tripletfit.model.fixed.track.residuals import angle_formats, residuals
from tripletfit.model.fixed.track.running_sum import running_sum
from tripletfit.model.fixed.track.solution import Solution, solve
from tripletfit.model.fixed.track.sums import summed

TOO_LONG = "too_long"
"""An input that is 1 on a track's excess triplets."""


def fit_track(triplets: Recorder, hits: Sequence[HitPorts], too_long: Fixed, config: Config, method: str) -> Solution:
    """The whole fit, for the triplets of a track from the inside out."""
    record = triplets.step("record", triplet_record(triplet_kinks(hits, config), config))
    reference, earlier_loss = reference_curvature(triplets, record, too_long, config)
    triplets.again(backwards=True)
    at_reference = triplets.step("residuals", residuals(record, reference, earlier_loss, config))
    fault, first_hit, shared = at_reference.fault, None, None
    if method == "global":
        filtered = running_sum(triplets, record.kinks, at_reference.planes, angle_formats(record, config))
        rows, first_hit = filtered.rows, filtered.states
        fault = select(filtered.overflow & (fault < 1), constant(Status.SUM_RANGE), fault)
    else:
        rows = triplets.step("rows", in_both(merged_row, record.kinks, at_reference.planes))
        shared = shared_material(triplets, rows.phi, at_reference.planes.phi)
    sums = summed(triplets, rows, fault)
    triplets.last()
    return triplets.step("solve", solve(sums, shared, first_hit, record, reference, config))


@lru_cache(maxsize=16)
def track_program(config: Config, method: str, *, with_perigee: bool = True) -> Program:
    """From the triplets of prepared hits."""
    if method not in TRACK_METHODS:
        raise InputError(f"the fixed-point track fit is {' or '.join(TRACK_METHODS)}, not {method}")
    layout = prepared_layout(config, preparation(config, method))
    hits = [HitPorts.numbered(config, index, layout) for index in range(3)]
    # The beam's point can only be a triplet's first hit.
    hits[1:] = (replace(hit, is_beam=constant(0)) for hit in hits[1:])
    too_long = port(TOO_LONG, Format(1))
    triplets = Recorder([too_long, *(value for hit in hits for value in hit.ports())])
    track = fit_track(triplets, hits, too_long, config, method)
    return triplets.finish("perigee", to_perigee(track, config) if with_perigee else track.outputs({}, {}, config))


class TrackModel:
    """The twin of the `track-fit` block, for tracks of up to `hits` hits. Those that are longer get a flag."""

    def __init__(self, config: Config, method: str, hits: int | None = None) -> None:
        self._config, self._most_hits = config, hits or config.hardware.max_hits
        before, program = (
            preparation(config, method),
            track_program(config, method),
        )
        self._prepare, self._fit = ProgramModel(before) if before else None, ProgramModel(program)
        self.graphs = (before.graphs if before else {}) | program.graphs
        self.output_layout = program.output_layout

    def fit_hits(self, words: Columns, observe: Observer | None = None) -> Columns:
        """From hit words of shape (hits, tracks)."""
        excess = max(len(words["x"]) - self._most_hits, 0)
        if self._prepare:  # which passes on one hit too many, so that the fit can tell
            words, excess = (
                self._prepare({name: each[: self._most_hits + 1] for name, each in words.items()}, observe),
                min(excess, 1),
            )
            rows = [{name: each[hit] for name, each in words.items()} for hit in range(len(words["x"]))]
            rows = with_beam(rows, self._config, lambda value, _: np.full(words["x"].shape[1], value))
            words = {name: np.stack([row[name] for row in rows]) for name in rows[0]}
        inputs = triplet_inputs({name: each[: len(each) - excess] for name, each in words.items()})
        inputs[TOO_LONG] = np.full(inputs["x0"].shape, int(excess > 0))
        return {name: values[0] for name, values in self._fit(inputs, observe).items()}


def triplet_inputs(words: Columns) -> Columns:
    """Hit words of shape (hits, tracks) as the columns `layer0`, `x0`, … `z2`, of shape (triplets, tracks)."""
    triplets = len(words["x"]) - 2
    return {f"{name}{index}": values[index : index + triplets] for index in range(3) for name, values in words.items()}


def triplet_stream(words: Columns) -> Columns:
    """The same in the order in which the block takes them, with `end` on each track's last."""
    triplets, tracks = len(words["x"]) - 2, words["x"].shape[1]
    columns = {name: values.T.ravel() for name, values in triplet_inputs(words).items()}
    return columns | {"end": np.tile(np.arange(triplets) == triplets - 1, tracks)}
