"""The study of pattern banks: what superstrips and don't-care bits trade, beside the window tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tripletfit.flows.finding import check_bank_finding
from tripletfit.flows.plots.bank import coverage_figure, work_figure
from tripletfit.flows.report import write_report
from tripletfit.flows.studies.table import as_columns
from tripletfit.flows.tables import COVERAGE_TRACKS
from tripletfit.luts.bank.supplies import SimulatedTracks
from tripletfit.luts.bank.training import MEASURING, TooManyPatternsError, check_goal, collect
from tripletfit.luts.coverage import measure_coverage
from tripletfit.luts.memory import Memory
from tripletfit.luts.sources import candidate_source, float_finder
from tripletfit.luts.window_tables import as_tables, load_memories
from tripletfit.model.base.arrays import Columns, join_columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.base.parallel import parallel_map
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config, with_settings
from tripletfit.model.config.bank import MAX_PHI_STRIPS, MAX_Z_STRIPS
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import Events, simulate

DONT_CARE_BITS = (0, 2, 4, 6)
_COLUMNS = (
    *("source", "phi_strips", "z_strips", "dont_care_bits", "patterns", "bits", "coverage"),
    *("roads", "pairs", "fits", "track_fits", "efficiency", "fake_rate", "note"),
)
_FACTORS = ((0.5, 0.5), (0.5, 1), (1, 1), (2, 1))  # on the configured strips in φ and z
_SIMULATED_TRACKS, _CURVE_POINTS = 6000, 30


@dataclass(frozen=True)
class BankStudy:
    """`table` has a row for the window tables and one for each bank, and `curves` each bank's coverage by its size."""

    table: Columns
    curves: Columns
    sample: str


def study_banks(
    config: Config,
    *,
    strips: Sequence[tuple[int, int]],
    dont_care_bits: Sequence[int],
    coverage: float,
    hits: Hits | None,
    event_tracks: int | None,
    tracks: int | None,
    seed: int,
    jobs: int,
) -> BankStudy:
    """Train a bank for each of `strips` and `dont_care_bits`, and find the same events with all of them."""
    check_goal(coverage, None, tracks)
    check_bank_finding(config)
    variants = list(dict.fromkeys(_variants(config, strips)))
    for bits in dont_care_bits:
        with_settings(config, {"bank.dont_care_bits": bits})
    workload = _Workload(config, hits, event_tracks, seed, jobs)
    supply, tables = SimulatedTracks(config, seed), load_memories(config)
    held = measure_coverage(config, as_tables(config, tables), supply.hits(MEASURING, 0, COVERAGE_TRACKS)).tracks
    rows = [{"source": "windows", "bits": sum(table.bits for table in tables), "coverage": held, **workload(tables)}]
    curves = []
    for variant in variants:
        point = {key: " ".join(map(str, np.ravel(getattr(variant.bank, key)))) for key in ("phi_strips", "z_strips")}
        log.info("superstrips %s × %s", *point.values())
        try:
            samples = collect(variant, supply, coverage, tracks, jobs)
        except TooManyPatternsError as error:
            rows.append({"source": "bank", **point, "note": str(error)})
            continue
        for bits in sorted(set(dont_care_bits)):
            trained, named = samples.bank(bits, coverage), point | {"dont_care_bits": bits}
            size = {"patterns": len(trained.bank), "bits": 2 * len(trained.bank) * sum(samples.strips.address_bits)}
            rows.append({"source": "bank", **named, **size, "coverage": trained.coverage, **workload(trained.bank)})
            sizes = np.unique(np.geomspace(1, len(trained.curve) - 1, _CURVE_POINTS).round().astype(int))
            curves += [named | {"patterns": size, "coverage": trained.curve[size]} for size in sizes]
    if not curves:
        raise InputError(rows[-1]["note"])
    return BankStudy(as_columns([{"note": ""} | row for row in rows], _COLUMNS), as_columns(curves), workload.sample)


def _variants(config: Config, strips: Sequence[tuple[int, int]]) -> Iterator[Config]:
    """Each keeps the configured strips in a sector, and so stores as much of the rotation."""
    bank = config.bank
    around = [
        (
            np.clip(np.multiply(bank.phi_strips, phi), 2, MAX_PHI_STRIPS),
            np.clip(np.multiply(bank.z_strips, z), 1, MAX_Z_STRIPS),
        )
        for phi, z in _FACTORS
    ]
    for phi, z in strips or [(phi.astype(int).tolist(), z.astype(int).tolist()) for phi, z in around]:
        sectors = max(int(np.min(phi)) * bank.sectors // int(np.min(bank.phi_strips)), 1)
        yield with_settings(config, {"bank.phi_strips": phi, "bank.z_strips": z, "bank.sectors": sectors})


class _Workload:
    """The events that every source of candidates is tried on."""

    def __init__(self, config: Config, hits: Hits | None, event_tracks: int | None, seed: int, jobs: int) -> None:
        self._config, self._jobs = config, jobs
        self._truth: Events | None = None
        if hits is None:
            size = max(config.hardware.hits // 5, 1) if event_tracks is None else event_tracks
            if size < 1:
                raise InputError(f"event-tracks must be at least 1, not {size}")
            self._truth = simulate(config, events=-(-_SIMULATED_TRACKS // size), tracks=size, seed=seed)
            hits, kind = self._truth.hits, f"simulated, of {size:,} tracks each"
        elif event_tracks is not None:
            raise InputError("event-tracks is for simulated events; give either that or hits")
        else:
            kind = "from the given hits"
        self._events = EventList(hits, config.detector)
        if not len(self._events.event_ids):
            raise InputError("hits: there is no event to study")
        self.sample = f"{len(self._events.event_ids):,} ({kind})"

    def __call__(self, tables: list[Memory] | PatternBank) -> dict[str, Any]:
        """The work for each event, on the float engine."""
        config, events = self._config, len(self._events.event_ids)
        finder = float_finder(config, DEFAULT_METHOD, candidate_source(config, tables))
        try:
            results = [found for parts in parallel_map(finder, self._events.batches(), self._jobs) for found in parts]
        except InputError as error:
            return {"note": str(error)}
        layers = len(config.detector.layers)
        columns = {"roads": "roads", "pairs": "pairs", "candidates": "fits"}
        row: dict[str, Any] = {}
        for found in results:
            for (step, layer), counts in found.counts.items():
                whole_track = (step, layer) == (("links", layers - 1) if layers > 3 else ("triplets", 0))
                if name := "track_fits" if whole_track else columns.get(step):
                    row[name] = row.get(name, 0) + counts.sum() / events
        if truth := self._truth:
            table = join_columns([found.table(config) for found in results])
            scored = score(table, truth.hits, truth.truth, truth.particles, config)
            row |= {"efficiency": scored.efficiency, "fake_rate": scored.fake_rate}
        return row


def write_bank_study(folder: str | Path, study: BankStudy, config: Config) -> None:
    figures = {"coverage": coverage_figure(study.curves), "work": work_figure(study.table)}
    method = (
        "Roads, pairs, triplet fits and track fits are means for one event, on the float engine. "
        f"Events: {study.sample}. Patterns are those of one sector, and bits counts two for each ternary bit. "
        "Coverage is the share of fresh simulated tracks that lie in some road, or in all their windows."
    )
    paragraphs = [_finding(study.table, config), method]
    tables = {"coverage": study.curves, "bank": study.table}
    write_report(Path(folder), "tripletfit study bank", paragraphs, figures, config, "float", tables=tables)


def _finding(table: Columns, config: Config) -> str:
    room, fits = config.hardware.patterns, table["fits"]
    windows = f"The window tables take {table['bits'][0]:,.0f} bits and lead to {fits[0]:,.0f} triplet fits an event."
    usable = np.flatnonzero((table["patterns"] <= room) & np.isfinite(fits))
    if not len(usable):
        return f"None of these banks both fits hardware.patterns = {room:,} and gets through the events. {windows}"
    best = {name: values[usable[fits[usable].argmin()]] for name, values in table.items()}
    return (
        "Of the banks that fit hardware.patterns = {room:,}, the fewest triplet fits come from "
        "{phi_strips} × {z_strips} superstrips with {dont_care_bits:.0f} don't-care bits: {patterns:,.0f} patterns "
        "({bits:,.0f} bits) cover {coverage:.2%} and lead to {fits:,.0f} fits an event. {windows}"
    ).format(room=room, windows=windows, **best)
