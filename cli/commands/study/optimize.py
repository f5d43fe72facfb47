"""`tripletfit study optimize`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tripletfit.cli.options import output_option, print_summary
from tripletfit.cli.width_options import width_options

if TYPE_CHECKING:
    from tripletfit.api import Config


@click.command("optimize", epilog="Example: tripletfit study optimize -c lhc5 --max-error 0.05 -o build/optimize")
@width_options
@output_option("DIR", "For config.toml, optimize.csv, budget.csv, the plots and report.html.")
def command(config: "Config", output: Path, as_json: bool, **options: Any) -> int:
    """Find the cheapest width of each signal that keeps an error. Exits 1 if none does."""
    from tripletfit.api import study_optimize

    summary = study_optimize(config, output, **options)
    print_summary(summary, as_json, f"{summary['verdict']}\n{output / 'report.html'}")
    return 0 if summary["met"] else 1
