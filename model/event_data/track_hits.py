"""The hits of many tracks as rectangular arrays, which is what every fit takes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.module_table import MODULE_IDS
from tripletfit.model.event_data.hits import HIT_ERRORS, Hits
from tripletfit.model.event_data.raw_hits import addresses_of


@dataclass(frozen=True)
class TrackHits:
    """Arrays of shape (hits, tracks), in order along the track. Indexing applies to all of them."""

    x: Floats
    y: Floats
    z: Floats
    layer: Ints
    sigma_t: Floats
    sigma_z: Floats
    sigma_r: Floats

    def __getitem__(self, index: Any) -> "TrackHits":
        return replace(self, **{name: values[index] for name, values in vars(self).items()})

    @property
    def hits_per_track(self) -> int:
        return int(self.x.shape[0])

    @property
    def tracks(self) -> int:
        return int(self.x.shape[1])

    def triplets(self) -> "TrackHits":
        """Every three consecutive hits as a track of its own, track by track."""
        steps = np.arange(3)[:, None] + np.arange(self.hits_per_track - 2)
        return replace(
            self, **{name: values[steps].transpose(0, 2, 1).reshape(3, -1) for name, values in vars(self).items()}
        )


@dataclass(frozen=True)
class HitsOnModules(TrackHits):
    module: Ints  # the address in `detector.placed_modules`, or `UNKNOWN`


def gather_tracks(hits: Hits, layer: Ints, rows: Ints | slice, detector: Detector) -> TrackHits:
    """The hits at `rows`, of shape (hits, tracks). Errors that the hits lack are their layer's."""
    layers = layer[rows].astype(np.intp)
    errors = (
        detector.per_layer(f"{name}_mm")[layers] if (own := getattr(hits, name)) is None else own[rows]
        for name in HIT_ERRORS
    )
    tracks = TrackHits(hits.x[rows], hits.y[rows], hits.z[rows], layers, *errors)
    ids = {name: values[rows] for name in MODULE_IDS if (values := getattr(hits, name)) is not None}
    module = addresses_of(ids, detector)
    return tracks if module is None else HitsOnModules(**vars(tracks), module=module)
