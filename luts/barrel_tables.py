"""The window tables of an exhaustive plan as memories: their addresses and their words."""

import math

from tripletfit.luts.helices import PhaseSpace
from tripletfit.luts.memory import Field, Memory
from tripletfit.luts.pair_table import pair_words, phi_reach
from tripletfit.luts.third_table import third_words
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Columns
from tripletfit.model.config import Config
from tripletfit.model.finding.barrel_windows import PAIR, THIRD, BarrelTables, Table
from tripletfit.model.finding.plan import Extension
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS, PHI_STEP, Grid
from tripletfit.model.finding.windows import GAIN_FRACTION_BITS, Axis

_Z_BITS, _TURN_BITS, _MAX_RADIAL_BIN_BITS = 6, 5, 3
_LEAST_GAIN_BITS, _MOST_GAIN_BITS = 18, 24
# A radius needs no finer bins than this share of the distance between the pair's layers.
_RADIAL_BIN_SHARE = 0.02


def table_axes(config: Config) -> dict[str, tuple[Axis, ...]]:
    """The address of each table. Material and errors do not enter, so tables that differ in them fit one block."""
    ideal = PhaseSpace(config.widest, sigmas=0)
    axes: dict[str, tuple[Axis, ...]] = {}
    radial_bins = radial_axes(config)
    for seed in plan_of(config).seeds:
        z_reach = config.detector.layers[seed.inner].z_reach_mm / ideal.grid.z_step_mm
        axes[seed.table] = (_axis_to(z_reach, _Z_BITS), radial_bins[seed.inner])
        turns = _axis_to(phi_reach(ideal, seed.inner, seed.outer) / PHI_STEP, _TURN_BITS)
        axes |= {
            extension.table: (turns, radial_bins[extension.far], radial_bins[extension.near])
            for extension in seed.extensions
        }
    return axes


def radial_axes(config: Config) -> dict[int, Axis]:
    """The radial bins of each layer that forms pairs, as fine as the first seed that it serves needs them."""
    ideal, radius = PhaseSpace(config.widest, sigmas=0), config.detector.per_layer("radius_mm")
    return {
        layer: _radial_axis(ideal, layer, radius[seed.outer] - radius[seed.inner])
        for seed in reversed(plan_of(config).seeds)
        for layer in (seed.inner, seed.outer)
    }


def _axis_to(reach: float, bits: int) -> Axis:
    return Axis(max(math.ceil(reach).bit_length() - bits, 0), bits)


def _radial_axis(space: PhaseSpace, layer: int, gap: float) -> Axis:
    least, most = (int(radius / space.grid.r_step_mm) for radius in space.radii(layer))
    wanted = (most - least + 1) * space.grid.r_step_mm / (_RADIAL_BIN_SHARE * gap)
    bits = min(max(math.ceil(math.log2(wanted)), 0), _MAX_RADIAL_BIN_BITS)
    shift = next(shift for shift in range(LENGTH_BITS + 1) if (most >> shift) - (least >> shift) < 1 << bits)
    return Axis(shift, bits, least >> shift)


def pair_fields(grid: Grid) -> tuple[Field, ...]:
    along = (LENGTH_BITS + 1, True, grid.z_step_mm, "mm")
    return (
        Field("phi_reach", PHI_BITS - 1, False, PHI_STEP, "rad", "half width of the window about the hit's φ"),
        Field("z_low", *along, "lower end of the window, from the hit's z, for z ≥ 0"),
        Field("z_high", *along, "upper end; below z_low, the window is empty"),
    )


def _gain_bits(config: Config, extension: Extension) -> int:
    """A close pair has a long lever to its third layer. A curved track's can be twice that of the radii."""
    far, near, third = (config.detector.layers[layer] for layer in (extension.far, extension.near, extension.third))
    longest = abs(third.radius_mm - near.radius_mm) + third.spread_mm + near.spread_mm
    shortest = max(abs(near.radius_mm - far.radius_mm) - near.spread_mm - far.spread_mm, 1e-3)
    bits = 1 + math.ceil(math.log2(2 * longest / shortest)) + GAIN_FRACTION_BITS
    return min(max(bits, _LEAST_GAIN_BITS), _MOST_GAIN_BITS)


def third_fields(grid: Grid, gain_bits: int) -> tuple[Field, ...]:
    around, gain = (PHI_BITS, True, PHI_STEP, "rad"), (gain_bits, True, 2.0**-GAIN_FRACTION_BITS, "")
    return (
        Field("phi_low", *around, "lower end of the window, from the near hit's φ, for Δφ ≥ 0"),
        Field("phi_high", *around, "upper end; below phi_low, the window is empty"),
        Field("gain_low", *gain, "times Δz: lower end of the window, from the near hit's z, for Δz ≥ 0"),
        Field("gain_high", *gain, "times Δz: upper end"),
        Field("z_margin", LENGTH_BITS, False, grid.z_step_mm, "mm", "added on both sides in z"),
    )


def build_memories(config: Config) -> list[Memory]:
    """In the order of the plan."""
    space, axes = PhaseSpace(config, config.finder.window_sigmas), table_axes(config)
    memories = []
    for seed in plan_of(config).seeds:
        words = pair_words(space, seed.inner, seed.outer, *axes[seed.table])
        memories.append(_memory(seed.table, pair_fields(space.grid), words, ("|z|", "r"), axes))
        for extension in seed.extensions:
            words = third_words(space, extension, *axes[extension.table])
            fields = third_fields(space.grid, _gain_bits(config, extension))
            memories.append(_memory(extension.table, fields, words, ("|Δφ|", "r_far", "r_near"), axes))
    return memories


def _memory(
    name: str, fields: tuple[Field, ...], words: Columns, labels: tuple[str, ...], axes: dict[str, tuple[Axis, ...]]
) -> Memory:
    values = {field.name: field.outwards(words[field.name]) for field in fields}
    parts = [
        f"{axis.bits} bits of ({label} >> {axis.shift}) - {axis.first}"
        for label, axis in zip(labels, axes[name], strict=True)
        if axis.bits
    ]
    return Memory(name, fields, values, f"from the top, each clamped: {', '.join(parts)}")


def as_tables(config: Config, memories: list[Memory]) -> BarrelTables:
    axes, pairs = table_axes(config), {seed.table for seed in plan_of(config).seeds}
    tables = {
        memory.name: Table(
            PAIR if memory.name in pairs else THIRD,
            axes[memory.name],
            {field.name: Format(field.bits, field.signed) for field in memory.fields},
            {field.name: memory[field.name] for field in memory.fields},
        )
        for memory in memories
    }
    return BarrelTables(plan_of(config), tables)
