"""Why a fit is not `ok`."""

from enum import IntFlag

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints


class Status(IntFlag):
    """The values are the bits of the blocks' `flags` field. Users store both names and bits: add, never change."""

    OK = 0
    OUTSIDE = 1
    DEGENERATE = 2
    BEND_RANGE = 4
    KAPPA_RANGE = 8
    GRAZING = 16
    CHI2_RANGE = 32
    SUM_RANGE = 64
    PERIGEE_RANGE = 128
    TOO_FEW_HITS = 256
    UNREACHED = 512
    TOO_MANY_HITS = 1024
    STOPPED = 2048
    TOO_MANY_HOLES = 4096

    @property
    def text(self) -> str:
        """As in a track file: `ok`, or the reasons joined by `|`."""
        return "|".join(str(reason.name).lower() for reason in self) or "ok"

    def where(self, condition: Bools) -> Ints:
        """This status where `condition` holds, and `OK` elsewhere."""
        return condition.astype(np.int32) * int(self)
