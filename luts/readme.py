"""The README of a folder of tables."""

from collections.abc import Sequence

from tripletfit.luts.memory import Memory
from tripletfit.model.config import Config
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import PHI_BITS, Grid
from tripletfit.model.finding.surface_windows import MAX_GAIN
from tripletfit.model.finding.windows import GAIN_FRACTION_BITS

_BARREL = f"""\
`pair_A_to_B` gives a hit in layer A its window in layer B: φ ± `phi_reach`, and z + `z_low` to z + `z_high`.

`third_F_N_to_T` gives a pair in the far layer F and the near layer N its window in layer T. Δφ and Δz run from the far
hit to the near one, and the window is taken from the near hit:

    φ + phi_low  to  φ + phi_high
    z + (Δz·gain_low >> {GAIN_FRACTION_BITS}) − z_margin  to  z + (Δz·gain_high >> {GAIN_FRACTION_BITS}) + z_margin

For a negative z, Δz or Δφ, the window is mirrored: its ends swap and change sign.
"""
_SURFACES = f"""\
All hit-pair tables lie end to end in `pair_windows`, and all third-hit tables in `third_windows`. Each table has a word
in `pair_headers` or `third_headers`, which names its layers and says how its bins are made. A hit's place is its z on a
cylinder and its r on a disc. A window runs along the layer that it lies in, and u is that coordinate, for every hit.

A hit's window is φ ± `phi_reach`, and u + `along_low` to u + `along_high`. After the tables of the seeds comes one for
each layer, whose window holds the other hit that a particle can leave where that layer's modules overlap.

A pair's window follows the line from its far hit through its near one. With w the other of r and z, the two gains are
(`first_face` − w)/Δw and (`last_face` − w)/Δw, within ±{MAX_GAIN}. From the near hit, the window is:

    φ + Δφ·(first gain) + phi_low  to  φ + Δφ·(last gain) + phi_high          mirrored for a negative Δφ
    u + (the lesser Δu·gain) + along_low  to  u + (the greater) + along_high
"""


def readme(config: Config, windows: Sequence[Memory], roms: Sequence[Memory]) -> str:
    plan, grid = plan_of(config), Grid.of(config.detector)
    rows = [
        f"| `{each.name}` | {each.depth:,} × {each.width} | {each.address} | "
        + ", ".join(f"`{field.name}` ({field.bits}{', signed' * field.signed})" for field in each.fields)
        + " |"
        for each in windows
    ]
    table = "\n".join(
        ["| memory | words × bits | address | fields from the lowest bits up |", "|---|---|---|---|", *rows]
    )
    numbers = "".join(
        f"\nThe {kind} tables, from number 0: {', '.join(f'`{each.table}`' for each in steps)}.\n"
        for kind, steps in (("hit-pair", plan.seeds), ("third-hit", plan.extensions))
        if not plan.exhaustive
    )
    return f"""\
# Lookup tables

`tripletfit luts` wrote this folder, and `tripletfit find --luts` reads it. Each memory comes in several formats with
the same words. `manifest.json` has the configuration, every field's position and scale, and a checksum of each file.

## The window tables, which link hits

{table}

Coordinates are taken about the beam line and rounded down: φ in {1 << PHI_BITS:,} steps a turn, r in steps of
{grid.r_step_mm:g} mm and z in steps of {grid.z_step_mm:g} mm. A window whose ends are swapped is empty.

{_BARREL if plan.exhaustive else _SURFACES}{numbers}
`windows.png` shows windows with simulated tracks on them.

## The other files

The {len(roms)} memories named `fit_…` and `track_…` are functions that the fixed-point fits look up, such as sines and
logarithms. Each is addressed by one signal of the fit, which the manifest names. They are already part of the exported
Verilog, link nothing, and are never loaded from here.
"""
