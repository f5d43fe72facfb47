"""Every primitive over every kind of small operand, as one graph with all its possible inputs."""

from itertools import product

import numpy as np

from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.value import add_or_subtract, constant, port, select, table
from tripletfit.model.arith.words import Format

OPERAND_PAIRS = [
    (Format(4, True, 1), Format(3, True, 1)),
    (Format(4, True, 2), Format(3, False, -1)),
    (Format(3, False, 0), Format(4, True, 5)),
    (Format(4, False, 1), Format(3, False, 2)),
    (Format(1, True, 0), Format(1, False, 0)),
]


def expressions(a, b, c):
    """Each name gives the signal, and what it must equal as a function of the real numbers a, b and c."""
    step, whole_b = a.format.step, abs(b).scaled(b.frac)
    words = [(-1) ** index * (3 * index + 1) for index in range(whole_b.hi + 1)]

    def coarse(x):
        return np.floor(x / (4 * step)) * 4 * step

    def nearest(x):
        return coarse(x + 2 * step)

    return {
        "add": (a + b, lambda x, y, _: x + y),
        "subtract": (a - b, lambda x, y, _: x - y),
        "negate": (-a, lambda x, *_: -x),
        "magnitude": (abs(a), lambda x, *_: np.abs(x)),
        "either": (add_or_subtract(c, a, b), lambda x, y, z: np.where(z, x - y, x + y)),
        "either_constant": (add_or_subtract(c, a, constant(-1.25, 2)), lambda x, _, z: x + np.where(z, 1.25, -1.25)),
        "multiply": (a * b, lambda x, y, _: x * y),
        "square": (a * a, lambda x, *_: x * x),
        "scale": (a.scaled(-3), lambda x, *_: x / 8),
        "floored": (a.floor(a.frac - 2), lambda x, *_: np.floor(x / (4 * step)) * 4 * step),
        "floored_away": (a.floor(a.frac - 9), lambda x, *_: np.floor(x / (512 * step)) * 512 * step),
        "extended": (a.floor(a.frac + 2), lambda x, *_: x),
        "floored_and_extended": (a.floor(a.frac - 1).floor(a.frac), lambda x, *_: np.floor(x / step / 2) * 2 * step),
        "rounded": (a.round(a.frac - 2), lambda x, *_: np.floor(x / (4 * step) + 0.5) * 4 * step),
        "rounded_sum": ((a.floor(a.frac - 2) + b).round(a.frac - 2), lambda x, y, _: nearest(coarse(x) + y)),
        "rounded_difference": ((a.floor(a.frac - 2) - b).round(a.frac - 2), lambda x, y, _: nearest(coarse(x) - y)),
        "centred": (a.centred(), lambda x, *_: x + step / 2),
        "inverted": (a.inverted(), lambda x, *_: -x - step),
        "mirrored": (a.mirrored(), lambda x, *_: np.where(x < 0, -x - step, x)),
        "truncated": (a.truncated(max(a.format.bits - 2, 1)), lambda x, *_: coarse(x) if a.format.bits > 2 else x),
        "joined": (a.scaled(a.frac + 1) + c, lambda x, _, z: 2 * x / step + z),
        "wrap_signed": (a.wrap(2, signed=True), lambda x, *_: (x + 2 * step) % (4 * step) - 2 * step),
        "wrap_unsigned": (a.wrap(2, signed=False), lambda x, *_: x % (4 * step)),
        "clamp_odd": (a.clamp(-3 * step, 5 * step), lambda x, *_: np.clip(x, -3 * step, 5 * step)),
        "clamp_power": (a.clamp(-4 * step, 3 * step), lambda x, *_: np.clip(x, -4 * step, 3 * step)),
        "clamp_positive": (a.clamp(2 * step, np.inf), lambda x, *_: np.maximum(x, 2 * step)),
        "less": (a < b, lambda x, y, _: x < y),
        "greater": (a > b, lambda x, y, _: x > y),
        **{f"below{k + 9}": (a < k * step / 2, lambda x, *_, k=k: x < k * step / 2) for k in range(-9, 10)},
        **{f"above{k + 3}": (a > k * step / 2, lambda x, *_, k=k: x > k * step / 2) for k in range(-3, 4)},
        "choose": (select(c, a, b), lambda x, y, z: np.where(z, x, y)),
        "both": (c & (a < 0), lambda x, _, z: (z == 1) & (x < 0)),
        "any": (c | (a < 0), lambda x, _, z: (z == 1) | (x < 0)),
        "differ": (~c ^ (a < 0), lambda x, _, z: (z == 0) ^ (x < 0)),
        "length": (abs(a).bit_length(), lambda x, *_: np.ceil(np.log2(np.abs(x) / step + 1))),
        "shifted": (a >> whole_b, lambda x, y, _: np.floor(x / step / 2 ** np.abs(y / b.format.step)) * step),
        "moved_table": (
            table(whole_b, words, 1) - 1.5,
            lambda _, y, __: np.take(words, np.abs(y / b.format.step).astype(int)) / 2 - 1.5,
        ),
        "looked_up": (
            table(whole_b, words, 1),
            lambda _, y, __: np.take(words, np.abs(y / b.format.step).astype(int)) / 2,
        ),
    }


def primitive_graph(first, second):
    """The graph, all combinations of its inputs, and each output's right value as a real number."""
    layout = {"a": first, "b": second, "c": Format(1)}
    ports = [port(name, word) for name, word in layout.items()]
    cases = expressions(*ports)
    combinations = np.array(list(product(*(range(word.lo, word.hi + 1) for word in layout.values())))).T
    inputs = dict(zip(layout, combinations, strict=True))
    numbers = [word.decode(inputs[name]) for name, word in layout.items()]
    graph = build_graph(ports, {name: signal for name, (signal, _) in cases.items()})
    return graph, inputs, {name: rule(*numbers) for name, (_, rule) in cases.items()}
