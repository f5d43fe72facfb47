import math

import numpy as np
import pytest

from tripletfit.model.arith.cordic import RADIANS, TURNS, rotated, to_polar
from tripletfit.model.arith.functions import divide, interpolate, saturate, tabulate, times_constant
from tripletfit.model.arith.fxp_backend import trace_with_fxpmath
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import constant, port
from tripletfit.model.arith.words import Format


def everywhere(build, *formats):
    """The real inputs and outputs of `build`, over all its inputs."""
    ports = [port(f"in{index}", word) for index, word in enumerate(formats)]
    graph = build_graph(ports, {f"out{index}": value for index, value in enumerate(build(*ports))})
    grid = np.meshgrid(*(np.arange(word.lo, word.hi + 1) for word in formats))
    inputs = {f"in{index}": axis.ravel() for index, axis in enumerate(grid)}
    columns = inputs | Evaluator(graph)(inputs)
    return [word.decode(columns[name]) for name, word in {**graph.input_layout, **graph.output_layout}.items()]


@pytest.mark.parametrize("unit", [TURNS, RADIANS])
@pytest.mark.parametrize("frac", [6, 12, 18])
def test_cordic_over_the_whole_plane(unit, frac):
    def build(x, y):
        polar = to_polar(x, y, frac, unit, "vector")
        return polar.length(2, 14), polar.angle(frac)

    x, y, length, angle = everywhere(build, Format(9, True), Format(9, True))
    radius = np.hypot(x, y)
    assert np.all(np.abs(length - radius) <= 1 + radius * 2.0**-frac / unit)
    miss = np.abs(np.angle(np.exp(1j * (angle / unit - np.arctan2(y, x)))))
    assert np.all(miss * radius <= 0.75 + radius * 1.6 * 2.0**-frac / unit)


def test_division():
    top, bottom, quotient = everywhere(
        lambda a, b: [divide(a, b, 12, 14, "q")], Format(7, True, 3), Format(12, False, 5)
    )
    exact = top[bottom > 0] / bottom[bottom > 0]
    assert np.all(np.abs(quotient[bottom > 0] - exact) <= np.abs(exact) * 2**-10.5 + 2**-14)


@pytest.mark.parametrize("factor", [math.tau, 0.607252935, 1.0, 0.75, 1023.0])
def test_product_with_a_constant(factor):
    x, product = everywhere(lambda x: [times_constant(x, factor, 16, 4)], Format(14, True, 4))
    assert np.all(np.abs(product - x * factor) <= np.abs(x * factor) * 2**-16 + 2**-4)


def test_tables_from_their_first_entry_to_their_last_and_beyond():
    def build(x):
        inside, flagged = saturate(x, 0, 3)
        return tabulate(np.cos, inside, 8, 12), interpolate(np.cos, inside, 7, 14, "cos"), flagged

    x, coarse, fine, flagged = everywhere(build, Format(17, True, 14))
    assert np.array_equal(flagged, (x < 0) | (x > 3))
    assert np.abs(coarse - np.cos(np.clip(x, 0, 3))).max() < 2**-7 + 2**-12
    assert np.abs(fine - np.cos(np.clip(x, 0, 3))).max() < 2.5 * 2**-14


def test_logarithms_multiply_divide_and_take_roots():
    def build(a, b):
        return ((Log.of(a, 8) * Log.of(b, 8).squared() / 3) / abs(Log.of(a, 8)).root()).linear(12, 30)

    a, b, result, overflow = everywhere(build, Format(10, True, 4), Format(7, True, 1))
    usable = (a != 0) & (b != 0)
    np.testing.assert_allclose(result[usable], (np.sign(a) * np.sqrt(np.abs(a)) * b * b / 3)[usable], rtol=0.012)
    assert not overflow.any()


def test_logarithms_add_with_their_signs():
    a, b, result, _ = everywhere(lambda a, b: (Log.of(a, 8) - Log.of(b, 8)).linear(6, 20), *[Format(9, True)] * 2)
    usable = (a != 0) & (b != 0)
    assert np.all((np.abs(result - (a - b)) <= 0.011 * np.maximum(np.abs(a), np.abs(b)) + 2**-6)[usable])


def test_a_logarithm_saturates_and_says_so():
    x, result, overflow = everywhere(lambda x: Log.of(x, 8).linear(0, 6), Format(12, True, 3))
    assert np.array_equal(overflow, np.abs(x) >= 64)
    assert np.abs(result - np.clip(x, -63, 63)).max() <= 0.8


def test_the_sine_in_logarithms():
    turns, sine, _ = everywhere(lambda x: Log.sine(x, 10, 8).linear(14, 16), Format(15, True, 13))
    assert np.abs(sine - np.sin(math.tau * turns)).max() < 0.004


@pytest.mark.parametrize("precision", [6, 10, 11, 14])
@pytest.mark.parametrize("opposite", [0, 1])
def test_a_sum_of_logarithms_is_good_to_its_precision_and_ignores_a_negligible_term(precision, opposite):
    def build(x, negative):
        return [(Log(constant(0), precision) + Log(x, precision, negative)).exponent]

    x, negative, total = everywhere(build, Format(precision + 6, True, precision), Format(1))
    x, total = x[negative == opposite], total[negative == opposite]
    error = (2**total - np.abs(1 + (-1) ** opposite * 2**x)) / np.maximum(2**x, 1)
    assert np.abs(error).max() < 2.1 * 2.0**-precision
    assert np.array_equal(total[np.abs(x) > 20], np.maximum(x, 0)[np.abs(x) > 20])


def test_a_table_over_negative_values_too():
    x, sine = everywhere(lambda x: [tabulate(np.sin, x.clamp(-0.3, 3.4), 8, 12)], Format(14, True, 11))
    assert np.abs(sine - np.sin(np.clip(x, -0.3, 3.4))).max() < 2**-7 + 2**-11


def polar(x, y, frac):
    vector = to_polar(x, y, frac, TURNS, "vector")
    return vector.angle(frac), vector.angle(5), vector.length(6, 16)


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y: polar(x, y, 8),
        lambda x, y: polar(x, y, 18),
        lambda x, y: rotated(x, x.inverted(), y.scaled(-5), 10, "turned"),
        lambda x, y: (Log.of(x, 8) - Log.of(y, 8)).linear(4, 9),
        lambda x, y: (Log.of(x, 14) - Log.of(y, 14)).linear(4, 9),
    ],
    ids=["stages alone", "stages and a division", "rotation", "tabulated sum", "interpolated sum"],
)
def test_fxpmath_agrees_on_every_signal_for_every_input(build):
    ports = [port(name, Format(5, True)) for name in "xy"]
    graph = build_graph(ports, {f"out{index}": value for index, value in enumerate(build(*ports))})
    inputs = {name: axis.ravel() for name, axis in zip("xy", np.mgrid[-16:16, -16:16], strict=True)}
    np.testing.assert_equal(Evaluator(graph).trace(inputs), trace_with_fxpmath(graph, inputs))
