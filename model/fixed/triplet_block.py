"""What the `triplet-fit` block computes: the closed form where that is right, and else the track fit of three hits."""

from functools import lru_cache

import numpy as np

from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.unrolling import unrolled
from tripletfit.model.arith.value import Fixed, constant, select
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.hit_word import HitPorts, hit_layout
from tripletfit.model.fixed.preparation.program import preparation, with_beam
from tripletfit.model.fixed.track.fit import TOO_LONG, track_program
from tripletfit.model.fixed.triplet import triplet_graph

# Strips whose error is a smaller share of the gap to the next layer leave a segment's length good enough as it is.
_HARMLESS_SHARE = 1e-3


@lru_cache(maxsize=16)
def triplet_block_graph(config: Config) -> Graph:
    """From `layer0`, `x0`, … `z2` to `kappa`, `sigma_kappa`, `chi2`, `theta` and `flags`."""
    closed_form, before = triplet_graph(config), preparation(config, "global")
    if before is None or not (config.beam.constrain or _has_long_strips(config)):
        return closed_form
    ports = [HitPorts.numbered(config, index) for index in range(3)]
    hits = unrolled(before, [{name: getattr(hit, name) for name in hit_layout(config)} for hit in ports])
    hits = with_beam(hits, config, lambda value, word: constant(value * word.step, word.frac))
    triplets = [
        {f"{name}{index}": value for index in range(3) for name, value in hits[first + index].items()}
        for first in range(len(hits) - 2)
    ]
    (fit,) = unrolled(
        track_program(config, "global", with_perigee=False), [each | {TOO_LONG: constant(0)} for each in triplets]
    )
    outputs = {name: fit[name] for name in closed_form.outputs}
    outputs["flags"] = _within(outputs["flags"], closed_form.output_layout["flags"])
    return build_graph([port for hit in ports for port in hit.ports()], outputs)


def _has_long_strips(config: Config) -> bool:
    detector = config.detector
    if not detector.is_barrel:
        return detector.has_strips
    gap, sigma = np.diff(detector.surfaces.position), detector.per_layer("sigma_along_mm")
    return bool((np.hypot(sigma[1:], sigma[:-1]) > _HARMLESS_SHARE * gap).any())


def _within(flags: Fixed, word: Format) -> Fixed:
    """The port has no bit for `sum_range`. A kink that large would overflow κ in the closed form."""
    is_sum_range = (flags > Status.SUM_RANGE - 1) & (flags < Status.SUM_RANGE + 1)
    return select(is_sum_range, constant(Status.KAPPA_RANGE), flags).wrap(word.bits, signed=False)
