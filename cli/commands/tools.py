"""`tripletfit tools`."""

import click

from tripletfit.cli.options import json_option, print_summary, text_table
from tripletfit.model.names import SIMULATORS


@click.command("tools", epilog="Example: tripletfit tools")
@json_option
def command(as_json: bool) -> None:
    """Show which simulators are used, and install any that is missing."""
    from tripletfit.sim.simulators.toolchain import find_simulator

    found = [find_simulator(name) for name in SIMULATORS]
    print_summary(
        {tool.name: {"version": tool.version, "program": str(tool.program)} for tool in found},
        as_json,
        text_table(["simulator", "version", "program"], [[tool.name, tool.version, tool.program] for tool in found]),
    )
