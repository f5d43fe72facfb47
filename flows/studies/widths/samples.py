"""The tracks on which word lengths are judged: simulated at a few momenta, or the user's in bins of momentum."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tripletfit.flows.engines.fixed import ENGINE as FIXED
from tripletfit.flows.recommendation import recommended
from tripletfit.flows.studies.truth import true_parameters
from tripletfit.model.base.arrays import Bools, Columns, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.grouping import TrackGroups, group_tracks
from tripletfit.model.event_data.hits import Hits, without_own_errors
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.model.simulation.events import Span, sample_tracks

MIN_TRACKS, MAX_TRACKS, MAX_MOMENTA = 100, 100_000, 20
# In units of pt_min_gev: from where scattering rules to where tracks are as good as straight.
_MOMENTUM_STEPS = (1.5, 10 / 3, 10, 100 / 3, 1000 / 3)


@dataclass(frozen=True)
class Sample:
    """The tracks of one momentum as the method takes them, in batches of equal length, with their float fit.

    `truth` is empty where it is not known. `tracks` counts particles: the triplets of one are not independent.
    """

    method: str
    p: float
    tracks: int
    batches: tuple[TrackHits, ...]
    exact: Estimates
    truth: Columns
    ndf: Ints

    def fitted_by(self, fitter: Callable[[TrackHits], Estimates]) -> Estimates:
        return Estimates.join([fitter(batch) for batch in self.batches])


@dataclass(frozen=True)
class Sampling:
    """How to get samples. Without `theta_deg`, simulated tracks take all angles that `[tracks]` allows them."""

    config: Config
    methods: tuple[str, ...]
    tracks: int
    momenta: Sequence[float] = ()
    theta_deg: Span = None
    hits: Hits | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not MIN_TRACKS <= self.tracks <= MAX_TRACKS:
            raise InputError(f"tracks must be {MIN_TRACKS} to {MAX_TRACKS:,}, not {self.tracks}")
        if len(self.momenta) > MAX_MOMENTA:
            raise InputError(f"a study takes at most {MAX_MOMENTA} momenta, not {len(self.momenta)}")
        if self.hits is not None and (self.momenta or self.theta_deg):
            raise InputError("p and theta-deg describe simulated tracks, and cannot go with a hit file")
        object.__setattr__(self, "config", self.config.model_copy(update={"made_for": None}))
        if self.hits is not None:
            object.__setattr__(self, "config", FIXED.config_for(self._given, self.config))
        elif self.methods != ("triplet",) and (refusal := _too_many_layers(self.config)):
            raise InputError(f"{refusal}; use the method triplet")

    @cached_property
    def _given(self) -> TrackGroups:
        assert self.hits is not None
        return group_tracks(without_own_errors(self.hits, FIXED.name), self.config.detector)

    def draw(self, part: int = 0, parts: int = 1) -> list[Sample]:
        """Each of the `parts` has other tracks: from another seed, or its share of the user's."""
        if self.hits is not None:
            return [sample for method in self.methods for sample in self._binned(self._given, method, part, parts)]
        momenta = sorted(set(self.momenta or self.default_momenta()))
        return [self._simulated(method, p, part) for method in self.methods for p in momenta]

    def recommend(self, config: Config, samples: Sequence[Sample], max_error: float) -> Config:
        """`config` with the record that it keeps `max_error` on these samples."""
        momenta = [sample.p for sample in samples]
        if self.hits is not None:
            kappa = np.abs(np.concatenate([sample.exact.kappa for sample in samples]))
            momenta = [self._momentum(kappa.max()), self._momentum(kappa.min())]
        return recommended(config, self.methods, max_error, (min(momenta), max(momenta)))

    def _momentum(self, kappa: float) -> float:
        return float(f"{self.config.detector.gev_per_mm / max(kappa, 1e-15):.3g}")

    def default_momenta(self) -> list[float]:
        detector = self.config.detector
        lowest = max(self.config.tracks.pt_min_gev, detector.gev_per_mm * detector.outer_radius_mm / 2)
        return [float(f"{lowest * step:.2g}") for step in _MOMENTUM_STEPS]

    def _simulated(self, method: str, p: float, part: int) -> Sample:
        limits = self.config.tracks
        if not limits.pt_min_gev <= p < math.inf:
            raise InputError(f"p = {p:g} is not a momentum from tracks.pt_min_gev = {limits.pt_min_gev:g} up")
        steepest = math.degrees(max(2 * math.atan(math.exp(-limits.eta_max)), math.asin(limits.pt_min_gev / p)))
        angles = self.theta_deg or (steepest, 180 - steepest)
        drawn = sample_tracks(self.config, self.tracks, np.random.default_rng([self.seed, part]), p=p, theta_deg=angles)
        members, batches = [], []
        for tracks, hits in drawn.batches():
            if method == "triplet":
                tracks, hits = np.repeat(tracks, hits.hits_per_track - 2), hits.triplets()
            if hits.hits_per_track <= self.config.hardware.max_hits:
                members.append(tracks)
                batches.append(hits)
        exact = Estimates.join([self._fit(method, batch) for batch in batches])
        good = exact.status == 0
        truth = {name: values[np.concatenate(members)[good]] for name, values in true_parameters(drawn).items()}
        if method == "triplet" and self.config.detector.has_energy_loss:
            truth = {}  # it holds at the first layer, and a later triplet sees less momentum
        return self._sample(method, p, self.tracks, batches, exact, good, truth)

    def _binned(self, groups: TrackGroups, method: str, part: int, parts: int) -> list[Sample]:
        """Up to five bins with equally many rows, each named by its median momentum."""
        most = self.config.hardware.max_hits
        usable = np.flatnonzero((groups.count >= 3) & ((groups.count <= most) | (method == "triplet")))
        chosen = np.random.default_rng(self.seed).permutation(usable)[part::parts][: len(_MOMENTUM_STEPS) * self.tracks]
        if len(chosen) < MIN_TRACKS:
            raise InputError(f"the hits hold {len(usable)} tracks to fit, and this study needs {parts * MIN_TRACKS}")
        log.info("%s: using %d of the %d given tracks", method, len(chosen), len(groups))
        batches = []
        for length in np.unique(groups.count[chosen]):
            rows = groups.rows[groups.first[chosen[groups.count[chosen] == length]] + np.arange(length)[:, None]]
            hits = groups.gather(rows)
            batches.append(hits.triplets() if method == "triplet" else hits)

        exact = Estimates.join([self._fit(method, batch) for batch in batches])
        ranked = np.flatnonzero(exact.status == 0)
        if len(ranked) < MIN_TRACKS:
            raise InputError(f"only {len(ranked)} fits of the given hits are ok; do they belong to this detector?")
        ranked = ranked[np.argsort(-np.abs(exact.kappa[ranked]), kind="stable")]
        samples = []
        for members in np.array_split(ranked, min(len(_MOMENTUM_STEPS), len(chosen) // MIN_TRACKS)):
            inside = np.isin(np.arange(len(exact.kappa)), members)
            p = self._momentum(np.median(np.abs(exact.kappa[members])))
            tracks = len(chosen) * len(members) // len(ranked)
            samples.append(self._sample(method, p, tracks, batches, exact, inside, {}))
        return samples

    def _sample(
        self, method: str, p: float, tracks: int, batches: list[TrackHits], fit: Estimates, kept: Bools, truth: Columns
    ) -> Sample:
        hits = np.concatenate([np.full(batch.tracks, batch.hits_per_track) for batch in batches])[kept]
        ndf = 2 * hits - 5 + self.config.beam.constrain
        return Sample(method, p, tracks, _kept(batches, kept), _rows(fit, kept), truth, ndf)

    def _fit(self, method: str, hits: TrackHits) -> Estimates:
        return FLOAT_METHODS[method](hits, self.config.detector, self.config.beam)


def _too_many_layers(config: Config) -> str | None:
    most = config.hardware.max_hits
    too_many = config.detector.is_barrel and len(config.detector.layers) > most
    return f"with hardware.max_hits, the fixed-point track fit takes up to {most} layers" if too_many else None


def default_methods(config: Config) -> tuple[str, ...]:
    """What other commands run without `--method`: the block `triplet-fit`, and the default track fit."""
    if not (refusal := _too_many_layers(config)):
        return ("triplet", DEFAULT_METHOD)
    log.warning("%s, so only the method triplet is judged", refusal)
    return ("triplet",)


def methods_of(samples: Sequence[Sample]) -> list[str]:
    return list(dict.fromkeys(sample.method for sample in samples))


def fixed_fits(config: Config, samples: Sequence[Sample]) -> list[Estimates]:
    """Each sample by the bit-accurate model of its method."""
    fitters = {method: FIXED.fitter(config, method) for method in methods_of(samples)}
    return [sample.fitted_by(fitters[sample.method]) for sample in samples]


def _kept(batches: Sequence[TrackHits], kept: Bools) -> tuple[TrackHits, ...]:
    borders = np.cumsum([batch.tracks for batch in batches])[:-1]
    return tuple(batch[:, mask] for batch, mask in zip(batches, np.split(kept, borders), strict=True))


def _rows(fit: Estimates, kept: Bools) -> Estimates:
    return Estimates.from_columns({name: values[kept] for name, values in fit.columns().items()})
