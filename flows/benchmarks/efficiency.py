"""The finder's efficiency and fakes on each preset's sample, in floating point and as the hardware computes."""

from collections.abc import Iterator

from tripletfit.flows.benchmarks import Measurement
from tripletfit.flows.benchmarks._samples import sample_for
from tripletfit.flows.finding import find
from tripletfit.model.config import load_config
from tripletfit.model.scoring.matching import score

# A preset, another threshold in GeV, and the share of a track's hits that its particle must own.
_CASES = (
    ("mu3e", None, 1.0),
    ("lhc5", None, 1.0),
    ("trackml", None, 1.0),
    ("trackml", 0.5, 1.0),
    ("trackml-ecp5", None, 1.0),
    ("trackml-pixels", None, 0.75),
    ("trackml-pixels", 0.5, 0.75),
)


def measure() -> Iterator[Measurement]:
    for preset, threshold, purity in _CASES:
        if sample := sample_for(preset):
            config = load_config(preset, {"tracks.pt_min_gev": threshold} if threshold else {})
            subject = f"`{preset}`, {threshold} GeV" if threshold else f"`{preset}`"
            for engine in ("float", "fixed"):
                tracks = find(sample.hits, config, engine=engine)
                result = score(tracks, sample.hits, sample.truth, sample.particles, config, purity=purity)
                yield Measurement(subject, round(100 * result.efficiency, 2), f"{engine}, %")
                yield Measurement(subject, round(100 * result.fake_rate, 2), f"{engine}, fakes %")
