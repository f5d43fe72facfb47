"""`tripletfit synth`."""

from pathlib import Path
from typing import Any

import click

from tripletfit.cli.options import config_options, json_option, load, output_option, print_summary, text_table
from tripletfit.model.base.names import BLOCKS, TARGETS, TRACK_METHODS

_CELLS = ("lut", "ff", "dsp", "bram")
_SHOWN = 20


@click.command("synth", epilog="Example: tripletfit synth triplet-fit -c lhc5 -o build/synth")
@click.argument("block", type=click.Choice(BLOCKS))
@config_options()
@click.option("--method", type=click.Choice(TRACK_METHODS), help="For track-fit and finder. Default: global.")
@click.option("--target", type=click.Choice(TARGETS), help="In place of hardware.target. Only the ECP5 is routed.")
@click.option("--no-route", is_flag=True, help="Stop after Yosys: cell counts, and no clock.")
@click.option("--check", is_flag=True, help="Run the export's vectors on the netlist. Exits 1 on a mismatch.")
@click.option("--seed", type=click.IntRange(0, 2**31 - 1), default=1, show_default=True, help="For the placer.")
@output_option("DIR", "The folder for report.json and the tools' logs.")
@json_option
def command(
    block: str,
    source: str,
    settings: tuple[str, ...],
    method: str | None,
    target: str | None,
    no_route: bool,
    check: bool,
    seed: int,
    output: Path,
    as_json: bool,
) -> int:
    """Give a block's cells by operator and by signal, its routed clock and critical path.

    The tools are installed on first use."""
    from tripletfit.api import synthesise_block

    config = load(source, settings)
    summary = synthesise_block(
        config, block, output, method=method, target=target, route=not no_route, check=check, seed=seed
    )
    print_summary(summary, as_json, _text(summary))
    return 1 if check and not summary["netlist_check"]["passed"] else 0


def _text(summary: dict[str, Any]) -> str:
    counts = [f"{summary[key]:,}" for key in (*_CELLS, "latency")]
    header = ("block", "target", "LUTs", "flip-flops", "multipliers", "block RAMs", "latency")
    lines = [text_table(header, [(summary["block"], summary["target"], *counts)])]
    for key in ("operator", "signal"):
        rows = [(row[key], *(f"{row[cell]:,}" for cell in _CELLS)) for row in summary[f"by_{key}"]]
        lines += ["", text_table((key, *header[2:-1]), rows[:_SHOWN])]
        if len(rows) > _SHOWN:
            lines.append(f"and {len(rows) - _SHOWN} smaller ones, in report.json")
    if summary["overflows"]:
        lines.append(f"This does not fit: it needs {' and '.join(summary['overflows'])}")
    if megahertz := summary["fmax_mhz"]:
        steps = [(step["signal"], f"{step['logic_ns']:.2f}", f"{step['ns']:.2f}") for step in summary["critical_path"]]
        lines += ["", text_table(("critical path", "logic (ns)", "arrival (ns)"), steps), ""]
        lines.append(
            f"Routed clock: {megahertz:.1f} MHz, which makes the latency {summary['latency'] / megahertz:.3f} µs"
        )
    if checked := summary.get("netlist_check"):
        lines.append(f"The netlist {'passes' if checked['passed'] else 'FAILS'}: {checked['verdict']}")
    return "\n".join(lines)
