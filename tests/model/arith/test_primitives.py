import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.primitives import OPERAND_PAIRS, primitive_graph
from tripletfit.hdl.compile.lowering import lowered
from tripletfit.hdl.compile.target import ECP5, TARGETS
from tripletfit.model.arith.fxp_backend import trace_with_fxpmath
from tripletfit.model.arith.graph import MAX_NODE_BITS, build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import Op, port, select, table
from tripletfit.model.arith.words import Format, from_integers, offsets_of, pack, to_integers, unpack
from tripletfit.model.base.errors import InputError


@pytest.mark.parametrize("formats", OPERAND_PAIRS, ids=str)
def test_every_primitive_on_every_input(formats):
    graph, inputs, expected = primitive_graph(*formats)
    outputs = Evaluator(graph)(inputs)
    for name, word in graph.output_layout.items():
        np.testing.assert_array_equal(word.decode(outputs[name]), expected[name], err_msg=name)
    np.testing.assert_equal(Evaluator(graph).trace(inputs), trace_with_fxpmath(graph, inputs))


def test_those_cases_use_every_primitive():
    assert {node.op for node in primitive_graph(*OPERAND_PAIRS[0])[0].nodes} == set(Op) - {Op.PARAMETER}


@pytest.mark.parametrize("bits", [(18, 18), (17, 15), (16, 16), (19, 18), (25, 26), (36, 15)])
@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("target", TARGETS.values(), ids=TARGETS)
def test_wide_products_are_exact_and_made_of_small_multipliers(bits, signed, target):
    layout = {"a": Format(bits[0], signed), "b": Format(bits[1], True)}
    a, b = (port(*field) for field in layout.items())
    graph = lowered(build_graph([a, b], {"product": a * b}), target)
    rng = np.random.default_rng(0)
    inputs = {name: np.append(rng.integers(w.lo, w.hi, 50), rng.choice([w.lo, w.hi], 20)) for name, w in layout.items()}
    assert Evaluator(graph)(inputs)["product"].tolist() == (inputs["a"].astype(object) * inputs["b"]).tolist()
    for node in graph.nodes_of(Op.MULTIPLY):
        narrow, wide = sorted(max(~graph.nodes[i].lo, graph.nodes[i].hi).bit_length() for i in node.operands)
        assert narrow <= 17
        assert wide <= (17 if target is ECP5 else 26)
    if bits == (19, 18):
        assert len(graph.nodes_of(Op.MULTIPLY)) == (2 if target is ECP5 else 1)


@pytest.mark.parametrize("bits", [53, 63, 64, 65])
def test_an_intermediate_too_wide_to_be_exact_is_refused(bits):
    a = port("a", Format(40, True))
    wide = (a.floor(bits - 40) < 5.5) | (a < 0)
    with pytest.raises(InputError, match=f"{bits} bits, and the limit is {MAX_NODE_BITS}"):
        build_graph([a], {"out": wide})


def test_the_widest_intermediate_is_exact():
    a, b = port("a", Format(MAX_NODE_BITS - 1, True)), port("b", Format(MAX_NODE_BITS - 1, True))
    graph = build_graph([a, b], {"sum": a + b, "length": abs(a).bit_length()})
    inputs = {"a": np.array([a.lo, a.hi, a.hi]), "b": np.array([b.lo, b.hi, -1])}
    assert Evaluator(graph)(inputs)["sum"].tolist() == [2 * a.lo, 2 * a.hi, a.hi - 1]
    np.testing.assert_equal(Evaluator(graph).trace(inputs), trace_with_fxpmath(graph, inputs))


def test_a_graph_merges_repeats_prunes_and_names():
    a, b = port("a", Format(4)), port("b", Format(4))
    (a * b).named("unused")
    graph = build_graph([a, b], {"out": ((a + b) - (a + b).scaled(1)).named("difference")})
    assert [node.name for node in graph.nodes] == ["a", "b", "difference_add", "difference_resize", "difference"]


def test_misuse_is_caught_while_building():
    a = port("a", Format(4, True))
    with pytest.raises(TypeError):
        bool(a < 0)
    with pytest.raises(ValueError, match="not a condition"):
        select(a, a, a)
    with pytest.raises(ValueError, match="does not address"):
        table(abs(a), range(8), 0)
    with pytest.raises(ValueError, match="not among the inputs"):
        build_graph([], {"out": a + 1})
    with pytest.raises(ValueError, match="does not fit its port"):
        Evaluator(build_graph([a], {"out": a + 1}))({"a": np.array([8])})


formats = st.builds(Format, st.integers(1, 52), st.booleans(), st.integers(-5, 40))


@given(formats, st.data())
def test_encode_decode_encode(word, data):
    integers = np.array([word.lo, word.hi, data.draw(st.integers(word.lo, word.hi))])
    assert word.encode(word.decode(integers)).tolist() == integers.tolist()
    assert word.encode(np.array([-1e308, 1e308])).tolist() == [word.lo, word.hi]


@given(st.lists(formats, min_size=1, max_size=8), st.data())
def test_words_of_any_width_pack_and_unpack(fields, data):
    layout = {f"field{index}": word for index, word in enumerate(fields)}
    values = {name: data.draw(st.integers(word.lo, word.hi)) for name, word in layout.items()}
    expected = sum(values[name] % 2 ** layout[name].bits << offset for name, offset in offsets_of(layout).items())
    assert to_integers(pack(layout, {name: np.array([value]) for name, value in values.items()})) == [expected]
    assert {name: column[0] for name, column in unpack(layout, from_integers(layout, [expected])).items()} == values


def test_columns_of_unequal_length_are_refused():
    a, b = port("a", Format(3)), port("b", Format(3))
    with pytest.raises(ValueError, match="b is not a column as long"):
        Evaluator(build_graph([a, b], {"sum": a + b}))({"a": np.zeros(600, int), "b": np.zeros(1, int)})
