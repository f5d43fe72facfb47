"""`tripletfit tools`."""

import os

import click

from tripletfit.cli.options import json_option, print_summary, text_table
from tripletfit.model.base.names import SIMULATORS


@click.command("tools", epilog="Example: tripletfit tools")
@click.option("--path", is_flag=True, help="Print a PATH that has them, for use outside tripletfit.")
@json_option
def command(path: bool, as_json: bool) -> None:
    """Show which simulators are used, and install any that is missing."""
    from tripletfit.sim.simulators.toolchain import find_simulator

    found = [find_simulator(name) for name in SIMULATORS]
    if path:
        folders = os.get_exec_path()
        more = [folder for tool in found if (folder := str(tool.program.parent)) not in folders]
        search_path = os.pathsep.join(more + folders)
        print_summary({"path": search_path}, as_json, search_path)
        return
    print_summary(
        {tool.name: {"version": tool.version, "program": str(tool.program)} for tool in found},
        as_json,
        text_table(["simulator", "version", "program"], [[tool.name, tool.version, tool.program] for tool in found]),
    )
