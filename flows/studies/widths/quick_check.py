"""A quick look at whether a configuration's words are wide enough, and if not, which to widen."""

from collections.abc import Iterator, Sequence

from tripletfit.flows.engines.fixed import ENGINE as FIXED
from tripletfit.flows.studies.widths.judgement import CRITERIA, judge
from tripletfit.flows.studies.widths.knobs import LIMITS, width_of_knob, with_widths
from tripletfit.flows.studies.widths.samples import Sample, Sampling
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.config.signals import SIGNALS

_TRACKS, _TOLERATED_SIGMAS, _MORE_BITS = 200, 0.1, 3
# Those that leave the ports' formats alone come first.
_REMEDIES = (
    ("inner_bits",),
    ("weight", "hit_azimuth"),
    ("track_sum",),
    ("mantissa_bits",),
    ("mantissa_bits", "track_sum"),
    ("bits", "mantissa_bits", "track_sum"),
)


def checked_widths(config: Config) -> dict[str, dict[str, float | str]]:
    """For `tripletfit config`: the fixed-point track fit against float, on the softest and the stiffest tracks."""
    if config.float_only_key:
        return {}
    try:
        momenta = Sampling(config, (DEFAULT_METHOD,), _TRACKS).default_momenta()
        samples = Sampling(config, (DEFAULT_METHOD,), _TRACKS, (momenta[0], momenta[-1])).draw()
        error = _worst_error(config, samples)
    except InputError as refusal:
        return {"track_fit": {"not_checked": str(refusal)}}
    found: dict[str, float | str] = {"error_sigma": round(error, 3)}
    if error > _TOLERATED_SIGMAS:
        found["advice"] = advice = _advice(config, samples)
        log.warning("with these [formats], the fixed-point track fit differs from float by %.2g σ; %s", error, advice)
    return {"track_fit": found}


def _worst_error(config: Config, samples: Sequence[Sample]) -> float:
    """Of the five parameters, in rms."""
    fitter = FIXED.fitter(config, DEFAULT_METHOD)
    figures = [judge(sample, sample.fitted_by(fitter)) for sample in samples]
    return max((each[name] for each in figures for name in CRITERIA[:5] if each[name] >= 0), default=0.0)


def _remedies(config: Config) -> Iterator[dict[str, int]]:
    """First the defaults of the signals that the user has narrowed."""
    formats = config.formats
    defaults = formats.model_copy(update={"signals": {}})
    yield {name: defaults.width(name) for name, width in formats.signals.items() if width < defaults.width(name)}
    for knobs in _REMEDIES:
        yield {knob: min(width_of_knob(config, knob) + _MORE_BITS, LIMITS[knob][1]) for knob in knobs}


def _advice(config: Config, samples: Sequence[Sample]) -> str:
    for widths in filter(None, _remedies(config)):
        try:
            error = _worst_error(with_widths(config, widths), samples)
        except InputError:  # some node would be too wide
            continue
        if error <= _TOLERATED_SIGMAS:
            keys = (f"formats.{'signals.' * (knob in SIGNALS)}{knob} = {width}" for knob, width in widths.items())
            return f"{' and '.join(keys)} would give {error:.2g} σ"
    return f"{_MORE_BITS} more bits do not cure that; `tripletfit study widths` shows where it comes from"
