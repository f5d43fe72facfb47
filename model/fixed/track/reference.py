"""The first pass over a track: the curvature κref, around which it is fitted and at which it scatters.

    κref = −Σ w·Φ̃ / Σ w·ρΦ        w = s·(S − s)

s is the sum of the chords up to a kink, and S that of all. With these weights the errors of close hits cancel.
"""

import math
from dataclasses import dataclass

from tripletfit.model.arith.functions import frac_for
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.program import Recorder
from tripletfit.model.arith.value import Fixed
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import MAX_TRACK_HITS
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.bounds import physical_bounds
from tripletfit.model.fixed.energy_loss import Slowing
from tripletfit.model.fixed.kinks import first_reason
from tripletfit.model.fixed.track.record import Record, sum_precision

# A chord takes one operand of a multiplier. The sums span far more, since a track may be short and straight.
_CHORD_BITS, _MOMENT_BITS, _AREA_BITS = 17, 32, 42
# A step of a loss changes the largest curvature by 2 to minus this.
_LOSS_OCTAVES = 13
# A steep track crosses a layer on a path of up to 2 to this times its thickness.
_PATH_OCTAVES = 10


@dataclass(frozen=True)
class Reference:
    """At the track's first hit. The logarithm has its digits however straight the track is."""

    kappa: Fixed
    log_kappa: Log
    fault: Fixed  # a status bit


def reference_curvature(
    triplets: Recorder, record: Record, too_long: Fixed, config: Config
) -> tuple[Reference, Fixed | None]:
    """Also the energy that the track has lost before each triplet, if it loses any."""
    detector, precision, bound = config.detector, sum_precision(config), physical_bounds(config).kappa
    longest = math.pi * detector.envelope_radius_mm
    chord_frac = frac_for(longest, _CHORD_BITS)
    inner, outer = (chord.floor(chord_frac) for chord in record.chords)
    kink = record.kinks.phi
    columns = {"kink": kink.at_zero, "slope": (-kink.slope).narrowed(_CHORD_BITS)}
    reach = {"kink": math.pi, "slope": 2 * math.hypot(longest, detector.envelope_half_length_mm)}

    earlier = None
    if record.losses:
        frac = _LOSS_OCTAVES + math.ceil(math.log2(bound))
        most = detector.per_scatterer("energy_loss_gev").sum() / config.as_built.detector.gev_per_mm * 2**_PATH_OCTAVES
        # A loss beyond this range stops any particle that a fit can measure.
        bits = max(math.ceil(math.log2(most)) + frac, 1)
        own, mean = triplets.step(
            "loss", tuple(loss.linear(frac, bits)[0] for loss in (record.losses.to_middle, record.losses.mean))
        )
        earlier = (triplets.running_sum("lost", own, MAX_TRACK_HITS * own.most) - own).clamp(0, own.most)
        weighted = columns["slope"] * (earlier + mean)
        columns["loss"], reach["loss"] = weighted.narrowed(_MOMENT_BITS), reach["slope"] * 2 * own.most
    path = triplets.running_sum("path", triplets.step("inner_chord", inner), longest)
    # Each further chord adds its length times Σ s·Φ̃ to Σ w·Φ̃, so one pass will do, and nothing cancels.
    for stage, lever, bits in (("moment", path, _MOMENT_BITS), ("area", outer, _AREA_BITS)):
        reach = {name: most * longest for name, most in reach.items()}
        terms = {name: lever * column for name, column in columns.items()}
        terms = {name: term.floor(min(term.frac, frac_for(reach[name], bits))) for name, term in terms.items()}
        terms = triplets.step(stage, {stage: terms})[stage]
        columns = {name: triplets.running_sum(f"{stage}_sum_{name}", term, reach[name]) for name, term in terms.items()}

    triplets.last()
    log_kappa = Log.of(columns["kink"], precision) / Log.of(columns["slope"], precision)
    if record.losses:  # so far, that is the curvature behind the mean loss
        mean_loss = Log.of(columns["loss"], precision) / Log.of(columns["slope"], precision)
        log_kappa /= Slowing.at(log_kappa, config).restored(mean_loss).ratio
    bits = config.formats.mantissa_bits
    kappa, too_bent = log_kappa.linear(frac_for(bound, bits), bits)
    fault = first_reason({Status.TOO_MANY_HITS: too_long, Status.KAPPA_RANGE: too_bent})
    return triplets.step("reference", {"reference": Reference(kappa, log_kappa, fault)})["reference"], earlier
