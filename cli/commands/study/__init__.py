"""`tripletfit study`, with one module for each study."""

import click

from tripletfit.cli.discovery import add_commands

command = click.Group(
    "study",
    help="Measure resolution, and choose word lengths, cuts and pattern banks.",
    epilog="Example: tripletfit study widths -c mu3e -o build/widths",
)
add_commands(command, __name__)
