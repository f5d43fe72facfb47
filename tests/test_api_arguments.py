"""What a Python user passes without a thought."""

import numpy as np
import pytest

from tripletfit.api import InputError, load_config, quantise_hits, simulate

MU3E = load_config("mu3e")


def test_settings_may_come_from_numpy():
    assert load_config("mu3e", {"formats.bits": np.int64(18)}) == load_config("mu3e", {"formats.bits": 18})


def test_hits_to_quantise_may_be_lists():
    columns = ([0], [23.3], [0.0], [1.0])
    np.testing.assert_equal(quantise_hits(MU3E, *columns), quantise_hits(MU3E, *map(np.array, columns)))


def test_a_count_must_be_an_integer():
    with pytest.raises(InputError, match="tracks must be an integer"):
        simulate(MU3E, tracks=1e3)
