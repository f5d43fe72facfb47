"""Command groups that are filled from a package, so that a new command is one new file."""

import pkgutil
from importlib import import_module

import click


def add_commands(group: click.Group, package: str) -> None:
    """Add the `command` of every module in `package`."""
    for module in pkgutil.iter_modules(import_module(package).__path__):
        command = import_module(f"{package}.{module.name}").command
        command.epilog = f"\b\n{command.epilog}"  # keeps click from wrapping the example, so that it can be copied
        command.short_help = command.help.partition("\n\n")[0]  # wrapped in the list of commands, and not cut off
        group.add_command(command)
