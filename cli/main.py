"""The `tripletfit` command: one message and an exit status for every failure that a user can mend."""

import gc
import io
import logging
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from tripletfit.cli.discovery import add_commands
from tripletfit.model.base.errors import InputError, MismatchError, ToolError
from tripletfit.model.io.inputs import protecting_inputs


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Example: tripletfit simulate -c mu3e -o events",
)
@click.version_option(package_name="tripletfit")
def tripletfit() -> None:
    """Triplet track fitting for FPGAs. Units are mm, GeV, tesla and radians."""


add_commands(tripletfit, "tripletfit.cli.commands")


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), err=True)


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    log = logging.getLogger("tripletfit")
    handler, level = _ToStandardError(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with protecting_inputs():
            return tripletfit.main(list(arguments), "tripletfit", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        click.echo(f"error: {error.format_message()}", err=True)
    except MismatchError as error:
        click.echo(f"error: {error}", err=True)
        return 1
    except (InputError, ToolError, OSError) as error:
        click.echo(f"error: {error}", err=True)
    except MemoryError:
        click.echo("error: out of memory; split the input, or use fewer tracks or jobs", err=True)
    except click.Abort:
        click.echo("interrupted", err=True)
        return 128 + signal.SIGINT
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    return 2


def main() -> NoReturn:
    gc.set_threshold(100_000)  # modules and graphs stay alive, and the collector would walk them again and again
    # Leave through the `finally` blocks, which remove half-written output.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) != signal.SIG_IGN:  # as under nohup
            signal.signal(ending, lambda number, _frame: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="surrogateescape")  # a file's name need not be in the locale's encoding
    sys.exit(run(sys.argv[1:]))
