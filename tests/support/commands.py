import click

from tripletfit.cli.main import tripletfit


def assert_parses(arguments):
    """The command exists and takes these arguments. Nothing is run."""
    command, arguments = tripletfit, list(arguments)
    while isinstance(command, click.Group):
        command = command.commands[arguments.pop(0)]
    command.make_context(command.name, arguments)
