"""The options that the studies of word length share."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from tripletfit.cli.options import PATH, config_options, jobs_options, json_option, load, parse_span
from tripletfit.model.base.names import FIXED_POINT_METHODS


def _parse_momenta(_context: click.Context, _option: click.Parameter, text: str | None) -> list[float]:
    try:
        return [] if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"expected numbers with commas between them, not {text!r}") from None


def width_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command gets `config`, `as_json`, and the other options as the studies' functions take them."""

    @config_options()
    @click.option("--method", type=click.Choice(FIXED_POINT_METHODS), help="Default: both triplet and global.")
    @click.option("--max-error", default=0.05, show_default=True, help="In σ, rms.")
    @click.option("--p", callback=_parse_momenta, metavar="P,P,…", help="GeV. Default: five, from 1.5 pt_min_gev up.")
    @click.option("--theta-deg", callback=parse_span, metavar="LO[:HI]", help="Default: all angles inside [tracks].")
    @click.option("--hits", type=PATH, help="Labelled hits to use in place of simulated ones.")
    @click.option("--tracks", default=4000, show_default=True, help="For each momentum.")
    @click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
    @jobs_options(default=0)
    @json_option
    @wraps(command)
    def with_files_read(source: str, settings: tuple[str, ...], hits: Path | None, **others: Any) -> Any:
        from tripletfit.api import read_hits

        config = load(source, settings)
        return command(config=config, hits=None if hits is None else read_hits(hits, config, labelled=True), **others)

    return with_files_read
