"""The global fit: a Cholesky factorisation of the kinks' covariance that grows by one row for each triplet.

Triplets are taken from the outside in. The first two hits then touch only the last two rows, so the corrections to a
track's start need no columns of their own.
"""

from tripletfit.model.arith.functions import any_of, interpolate, total
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.fixed.track.merging import accumulate
from tripletfit.model.fixed.track.record import SEGMENTS, SOURCES, offset_octave
from tripletfit.model.fixed.track.scaling import SumFormats, exact_fraction, largest, limited, shifted, wrapped
from tripletfit.model.fixed.track.slowing import by_first_kappa, mean_reference
from tripletfit.model.fixed.track.wiring import PLANES, Wiring

# A kink's σ, in octaves of a radian, and how far that may lie from the unit of κ, in octaves of a mm.
_SCALE_RANGE = (-24, 7)
_LEVER_RANGE = (-23, 8)
# Coefficients that are this many octaves below a kink's σ no longer count.
_DEPTH_OCTAVES = 16


def prepare_rows(wires: Wiring, config: Config, hits: int) -> None:
    """Each plane's kink, slope and row of the covariance, in a power of two near the kink's σ."""
    formats, (reference, bent) = SumFormats.of(config), mean_reference(wires)
    factor = wires.log("scattering_factor")
    overflows = [bent]
    for plane, slope in zip(PLANES, (-wires["lever"], wires["slope_theta"]), strict=True):
        scale = _covariances(wires, config, plane, wires.log(f"scattering_{plane}") * factor, hits)
        kink = wires[f"kink_{plane}"]
        fine = kink.frac + 2
        # The lever is not negated first, which would take a bit more of a multiplier.
        kink = (
            kink - (wires["lever"] * reference).floor(fine)
            if plane == "phi"
            else kink + (slope * reference).floor(fine)
        )
        kink, wild = limited(kink, Format(fine + 2, True, fine))
        kink = shifted(kink, -scale, formats.kink.frac + 1).round(formats.kink.frac)
        wires[f"column_kink_{plane}"], far = limited(kink, formats.kink)
        octaves = wires["unit"] - scale
        slope = by_first_kappa(wires, slope)
        slope = shifted(slope, octaves.clamp(*_LEVER_RANGE), formats.slope.frac + 1).round(formats.slope.frac)
        wires[f"column_slope_{plane}"], steep = limited(slope, formats.slope)
        wires[f"scale_{plane}"] = scale
        overflows += [wild, far, steep, octaves > _LEVER_RANGE[1]]
    wires["unscalable"], wires["own_flags"] = any_of(*overflows), wires["flags"]


def _covariances(wires: Wiring, config: Config, plane: str, scattering: Log, hits: int) -> Fixed:
    """Put out the kink's covariance with itself, with the two kinks beyond it and with the start. Return its scale."""
    precision, frac = scattering.precision, SumFormats.of(config).factor.frac + 1
    sources = [source for source in SOURCES if f"log_{source}0_{plane}" in wires]
    logs = {(source, part): wires.log(f"{source}{part}_{plane}") for source in sources for part in (0, 1, 2, "_aim")}
    from_hits = largest(*(log.exponent.floor(0) for log in logs.values())).clamp(_SCALE_RANGE[0] - 1, _SCALE_RANGE[1])
    # The roots of the covariance that the layers inside a segment give to the kinks at its two ends.
    shared = [(scattering * wires.log(f"shared_{part}")).root() for part in SEGMENTS if f"log_shared_{part}" in wires]
    scale = largest(from_hits, *(root.exponent.floor(0) for root in (scattering.root(), *shared)))
    scale = (scale + 1).clamp(*_SCALE_RANGE)

    def scaled(value: Log, octaves: Fixed) -> Log:
        exponent = (value.exponent - octaves).floor(precision).clamp(-_DEPTH_OCTAVES, -(2.0**-precision))
        return Log(exponent, precision, value.negative)

    def outer(source: str, name: str) -> Log:
        return wires.prior_log(f"scaled_{source}{name}_{plane}", _DEPTH_OCTAVES)

    products: dict[str, list[Fixed]] = {"variance": [exact_fraction(scaled(scattering, scale.scaled(1)), frac)]}

    def add(name: str, *factors: Log) -> None:
        products.setdefault(name, []).extend(exact_fraction(factor, frac) for factor in factors)

    for source in sources:
        c0, c1, c2, aim = (scaled(logs[source, part], scale) for part in (0, 1, 2, "_aim"))
        offset = scaled(wires.log(f"{source}_offset_{plane}"), constant(offset_octave(config, plane)))
        add("variance", c0.squared(), c1.squared(), c2.squared())
        add("with_offset", offset * c0)
        add("with_angle", aim * c1)
        products["with_angle"].append(-exact_fraction(c0.squared(), frac))
        if hits > 3:
            add("near", c1 * outer(source, "0"), c2 * outer(source, "1"))
            add("next_with_angle", aim * outer(source, "0"))
            wires.put_log(f"scaled_{source}0_{plane}", c0)
            wires.put_log(f"scaled_{source}1_{plane}", c1)
        if hits > 4:
            add("far", c2 * outer(source, "0_before"))
            wires.put_log(f"scaled_{source}0_before_{plane}", outer(source, "0"))
    if shared:
        first, second = (scaled(root, scale) for root in shared)
        add("with_angle", first.squared())
        if hits > 3:
            add("near", second * outer("shared", ""))
            wires.put_log(f"scaled_shared_{plane}", first)
    for name, terms in products.items():
        value = total(terms)
        wires[f"{name}_{plane}"] = value if name == "variance" else wrapped(value, SumFormats.of(config).factor)
    return scale


def eliminate(wires: Wiring, config: Config) -> None:
    """One row of the factor for each plane, and the kink and slope freed of the two rows before."""
    formats = SumFormats.of(config)
    rows, overflows = [], [wires["unscalable"]]
    for plane in PLANES:
        factors = _factors(wires, formats, plane)
        pivot = wires[f"variance_{plane}"]
        for factor in reversed(factors):
            pivot = pivot - (factor * factor).floor(pivot.frac)
        inverse_root = _inverse_root(pivot, formats.inverse_root, plane)
        overflows.append(pivot < (formats.inverse_root.hi * formats.inverse_root.step) ** -2 * 1.01)

        row = {}
        for column, word in (("kink", formats.kink), ("slope", formats.slope)):
            value = wires[f"column_{column}_{plane}"]
            for factor, age in reversed(list(zip(factors, ("", "_before"), strict=False))):
                value = value - (factor * wires.prior(f"row_{column}{age}_{plane}", word)).round(word.frac)
            value, too_large = limited(value, word)
            row[f"row_{column}"], too_far = limited(value * inverse_root, word)
            overflows += [too_large, too_far]
        rows.append((row["row_kink"], row["row_slope"]))
        words = {"row_kink": formats.kink, "row_slope": formats.slope, "inverse_root": formats.inverse_root}
        for name, value in (row | {"inverse_root": inverse_root}).items():
            wires[f"{name}_{plane}"] = value
            if factors:
                wires[f"{name}_before_{plane}"] = wires.prior(f"{name}_{plane}", words[name])
    accumulate(wires, config, rows, any_of(*overflows), constant(0))


def _factors(wires: Wiring, formats: SumFormats, plane: str) -> list[Fixed]:
    """The row's elements next to the diagonal, the nearest first. Where there is no such row, 1/√D is 0.

    None can exceed the root of the kink's variance, unless a pivot was too small, and that is flagged.
    """
    if f"near_{plane}" not in wires:
        return []
    near, factors = wires[f"near_{plane}"], []
    if f"far_{plane}" in wires:
        far = wires[f"far_{plane}"] * wires.prior(f"inverse_root_before_{plane}", formats.inverse_root)
        factors = [wrapped(far, formats.factor)]
        shared = factors[0] * wires.prior(f"factor_{plane}", formats.factor)
        near = wrapped(near - shared.floor(near.frac), formats.factor)
    near = wrapped(near * wires.prior(f"inverse_root_{plane}", formats.inverse_root), formats.factor)
    wires[f"factor_{plane}"] = near
    return [near, *factors]


def _inverse_root(pivot: Fixed, word: Format, plane: str) -> Fixed:
    """From tables over two octaves. It needs all its digits: its error goes into the next pivot, which may be small."""
    pivot = wrapped(pivot, Format(pivot.frac + 3, False, pivot.frac))
    pairs = (pivot.bit_length() + (1 + pivot.frac % 2)).scaled(-1).floor(0)
    lowest = (pivot.frac + 1) // 2
    mantissa = (pivot.scaled(2 * lowest).floor(word.bits) >> pairs.scaled(1).floor(0)).wrap(word.bits, signed=False)
    root = interpolate(lambda at: at.clip(0.25) ** -0.5, mantissa, word.bits // 2, word.bits - 2, f"root_{plane}")
    return wrapped(root.scaled(lowest).floor(word.frac) >> pairs, word)
