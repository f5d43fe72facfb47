"""The order in which the finder block works through a sector, so that what it has to drop is spread over φ.

The sector is cut into slices, which come in the order of their bit-reversed numbers: any first few are evenly spaced.
"""

import numpy as np

from tripletfit.model.base.arrays import Ints

# A 64th of a turn is wider than most tracks bend, so a track's triplets are kept or dropped together.
_WIDEST_BITS, _FEWEST_BITS = 10, 2


def slice_bits(span_bits: int, row_bits: int) -> int:
    """Of the number of slices in 2^`span_bits` steps of φ. A slice is one row of cells, or several."""
    return min(max(span_bits - _WIDEST_BITS, _FEWEST_BITS), row_bits)


def bit_reversed(numbers: Ints, bits: int) -> Ints:
    return sum(((numbers >> bit & 1) << bits - 1 - bit for bit in range(bits)), np.zeros_like(numbers))
