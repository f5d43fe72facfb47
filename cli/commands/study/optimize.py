"""`tripletfit study optimize`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from tripletfit.cli.options import output_option, print_summary
from tripletfit.cli.width_options import width_options

if TYPE_CHECKING:
    from tripletfit.sim.studies.widths.samples import Sampling


@click.command("optimize", epilog="Example: tripletfit study optimize -c lhc5 --max-error 0.05 -o build/optimize")
@width_options
@output_option("DIR", "For config.toml, optimize.csv, budget.csv, the plots and report.html.")
def command(sampling: "Sampling", max_error: float, jobs: int, output: Path, as_json: bool) -> int:
    """Find the cheapest width of each signal that keeps an error. Exits 1 if none does."""
    from tripletfit.sim.studies.widths.optimizer import optimize_widths

    optimum = optimize_widths(sampling, output, max_error=max_error, jobs=jobs)
    point, uniform = optimum.point, optimum.uniform
    summary = {
        "met": optimum.met,
        "error": point.worst_error,
        "limiting_signal": optimum.limiting_signal,
        **point.cost,
        "uniform": uniform and {"bits": uniform.config.formats.bits, **uniform.cost},
    }
    print_summary(summary, as_json, f"{optimum.verdict}\n{output / 'report.html'}")
    return 0 if optimum.met else 1
