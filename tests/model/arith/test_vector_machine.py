"""The bit-accurate model's fast path against its definition in numpy."""

import numpy as np
import pytest

from support.material import passive, with_material
from support.primitives import OPERAND_PAIRS, primitive_graph
from support.triplets import ALL_EFFECTS
from tripletfit.api import load_config
from tripletfit.model.arith import integer_backend
from tripletfit.model.arith.graph import MAX_NODE_BITS, build_graph
from tripletfit.model.arith.integer_backend import Evaluator, evaluate
from tripletfit.model.arith.taken import Taken
from tripletfit.model.arith.value import add_or_subtract, constant, port, select, table
from tripletfit.model.arith.vector_machine import Code
from tripletfit.model.arith.vector_program import VectorProgram
from tripletfit.model.arith.words import Format
from tripletfit.model.fixed.track.fit import track_program
from tripletfit.model.fixed.triplet import triplet_graph
from tripletfit.model.native.kernel import Kernel


def random_inputs(graph, rows, rng):
    """Of every size, and a quarter at the ends of their range."""
    return [
        np.where(
            rng.random(rows) < 0.25,
            rng.choice([node.lo, node.hi], rows),
            rng.integers(node.lo, node.hi, rows, endpoint=True) >> rng.integers(node.format.bits, size=rows),
        ).clip(node.lo, node.hi)
        for node in (graph.nodes[index] for index in graph.inputs.values())
    ]


def assert_equal_to_numpy(graph, inputs):
    """With the outputs alone, more instructions are merged and more registers are used again."""
    for wanted in (range(len(graph.nodes)), list(graph.outputs.values())):
        for index, fast, defined in zip(
            wanted, VectorProgram(graph, wanted)(inputs), evaluate(graph, inputs, wanted), strict=True
        ):
            assert (fast.dtype, defined.dtype) == (np.int64, np.int64)
            assert np.array_equal(fast, defined), graph.nodes[index].name


def wide_graph(bits, signed, rng):
    """Every operation on operands of about `bits`."""
    a, b = port("a", Format(bits, signed)), port("b", Format(bits - 2, True, int(rng.integers(2))))
    c, d, places = port("c", Format(1)), port("d", Format(1)), port("places", Format(7))
    k, cut = constant(int(rng.integers(b.lo, b.hi)) >> 1), int(rng.integers(1, bits - 2))
    words = rng.integers(a.lo, a.hi, 128).tolist()
    values = [a + b, a + k, a - b, k - a, a * a if bits < 26 else b * places.floor(-6), a < b, a < k, c & d, c | d]
    values += [c ^ d, ~c, add_or_subtract(c, a, k), add_or_subtract(~c, a, b), add_or_subtract(~d, b, a.floor(-cut))]
    values += [a.floor(-cut), a.floor(-70), b.floor(2), a >> places, a >> constant(cut), a >> constant(99), k >> places]
    values += [a.wrap(cut, signed=True), a.wrap(cut, signed=False), a.clamp(b.least, b.most), abs(a).bit_length()]
    values += [select(c, a, b), select(~c, k, a), table(places, words, 0), k]
    return build_graph([a, b, c, d, places], {f"out{index}": value for index, value in enumerate(values)})


@pytest.mark.parametrize("formats", OPERAND_PAIRS, ids=str)
def test_every_primitive_on_every_input(formats):
    graph, inputs, _ = primitive_graph(*formats)
    assert_equal_to_numpy(graph, list(inputs.values()))


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("bits", [12, 16, 29, 30, 31, 32, 33, MAX_NODE_BITS - 3])
def test_every_primitive_around_the_registers_widths(bits, signed):
    rng = np.random.default_rng(bits)
    graph = wide_graph(bits, signed, rng)
    assert_equal_to_numpy(graph, random_inputs(graph, 2000, rng))


def test_those_cases_use_every_instruction():
    graph = wide_graph(31, True, np.random.default_rng(31))
    assert set(VectorProgram(graph, list(graph.outputs.values()))._program[:, 0]) == set(Code)


@pytest.mark.parametrize(
    "config",
    [
        load_config("mu3e"),
        load_config("lhc5", {"formats.bits": 28, "formats.mantissa_bits": 24, "formats.weight_bits": 11}),
        with_material("trackml", passive(90, 0.02, 0.001, 200), loss=0.001, holes=1, settings=ALL_EFFECTS),
    ],
    ids=["mu3e", "widest", "material"],
)
def test_every_node_of_the_fits(config):
    rng = np.random.default_rng(0)
    for graph in (triplet_graph(config), *track_program(config, "global").graphs.values()):
        assert_equal_to_numpy(graph, random_inputs(graph, 600, rng))


@pytest.fixture
def squares():
    address = port("address", Format(3))
    return build_graph([address], {"square": table(address, [n * n << 30 for n in range(8)], 0), "same": address})


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("rows", [0, 1, 511, 512, 513, 1500])
def test_any_number_of_rows(squares, rows, fast, monkeypatch):
    monkeypatch.setattr(Evaluator, "_machine_pays", lambda *_: fast)
    inputs = {"address": (np.arange(2 * rows, dtype=np.uint16) * 3 % 7)[::2]}
    outputs = Evaluator(squares)(inputs)
    assert outputs["square"].tolist() == [n * n << 30 for n in inputs["address"].tolist()]
    assert outputs["same"].tolist() == inputs["address"].tolist()


def test_many_short_calls_add_up(squares, monkeypatch):
    monkeypatch.setattr(integer_backend, "_LOADING_WORK", 100_000)
    monkeypatch.setattr(Evaluator, "_work", 0)
    monkeypatch.setattr(Kernel, "any_loaded", False)
    evaluator, translated = Evaluator(squares), []
    for _ in range(40):
        evaluator({"address": np.arange(8)})
        translated.append(len(evaluator._programs))
    assert (translated[10], translated[-1]) == (0, 1)


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_columns_that_are_taken_from_others(squares, dtype, fast, monkeypatch):
    monkeypatch.setattr(Evaluator, "_machine_pays", lambda *_: fast)
    values, rows = np.array([7, 2, 8, -1, 0], dtype), np.arange(700) % 2
    same = Evaluator(squares, dtype)({"address": Taken(values, rows)})["same"]
    assert (same.dtype, same.tolist()) == (dtype, [7, 2] * 350)
    for row in (2, 3):
        for column in (Taken(values, np.append(rows, row)), values[np.append(rows, row)]):
            with pytest.raises(ValueError, match="address does not fit its port"):
                Evaluator(squares)({"address": column})
    with pytest.raises((ValueError, IndexError)):
        Evaluator(squares)({"address": Taken(values, np.append(rows, 5))})
