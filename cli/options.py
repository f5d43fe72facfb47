"""The options that commands share, and the way they print a summary."""

import json
import math
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tripletfit.model.base.names import DEFAULT_LINK, DEFAULT_METHOD, ENGINES, FIXED_POINT_METHODS, LINKS, METHODS

if TYPE_CHECKING:
    from tripletfit.model.config import Config

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path, readable=False)

set_option = click.option(
    "--set", "settings", multiple=True, metavar="SECTION.KEY=VALUE", help="Override one key; repeatable."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
export_option = click.option(
    "--export", required=True, type=PATH, metavar="DIR", help="The folder that `tripletfit verilog` wrote."
)
in_force_option = click.option(
    "-c", "--config", "source", metavar="CONFIG", help="The one that `settings` has put in force. Default: as built."
)
purity_option = click.option(
    "--purity",
    type=click.FloatRange(0, 1, min_open=True),
    default=1.0,
    show_default=True,
    help="The share of a track's hits that its particle must own.",
)


def _choice(name: str, choices: Sequence[str], default: str, text: str) -> Callable[[Command], Command]:
    return click.option(name, type=click.Choice(choices), default=default, show_default=True, help=text)


def fit_options(methods: Sequence[str] = METHODS) -> Callable[[Command], Command]:
    """`--method` and `--engine`."""
    in_hardware = ", ".join(name for name in FIXED_POINT_METHODS if name in methods)
    method = _choice("--method", methods, DEFAULT_METHOD, f"The fit. The hardware has {in_hardware}.")
    engine = _choice("--engine", ENGINES, "float", "Floating point, the bit-accurate model, or the simulated Verilog.")
    return lambda command: method(engine(command))


def finder_options(command: Command) -> Command:
    """`--link`, `--method` and `--engine`."""
    link = _choice("--link", LINKS, DEFAULT_LINK, "How triplets become tracks. The hardware has intersection.")
    return link(fit_options([name for name in METHODS if name != "triplet"])(command))


def source_options(command: Command) -> Command:
    """`--luts` and `--bank`."""
    folder: dict[str, Any] = {"type": PATH, "metavar": "DIR"}
    luts = click.option("--luts", **folder, help="Tables from `tripletfit luts`. Default: built and cached.")
    bank = click.option("--bank", **folder, help="Take candidates from a bank of `tripletfit bank` instead.")
    return luts(bank(command))


def truth_options(command: Command) -> Command:
    """`--truth` and `--particles`, which `truth_paths` completes."""
    truth = click.option("--truth", type=PATH, metavar="FILE", help="Each hit's particle: hit_id, particle_id.")
    particles = click.option("--particles", type=PATH, metavar="FILE", help="Each particle's vertex and momentum.")
    return truth(particles(command))


def truth_paths(hits: Path, truth: Path | None, particles: Path | None) -> tuple[Path, Path, Path]:
    """A folder of ACTS's output holds all three."""
    for name, path in {"--truth": truth, "--particles": particles}.items():
        if path is None and not hits.is_dir():
            raise click.UsageError(f"Missing option '{name}'.")
    return hits, truth or hits, particles or hits


def config_options(default: str | None = None) -> Callable[[Command], Command]:
    """`-c` and `--set`, which arrive as `source` and `settings`."""
    fallback: dict[str, Any] = {"required": True} if default is None else {"default": default, "show_default": True}
    source = click.option(
        "-c", "--config", "source", metavar="CONFIG", help="A preset, such as lhc5, or a TOML file.", **fallback
    )
    return lambda command: source(set_option(command))


def jobs_options(default: int = 1) -> Callable[[Command], Command]:
    """`--jobs`, which arrives as `jobs`, and `--scheduler`, which moves the command's parallel work to a cluster."""
    jobs = click.option(
        "--jobs", type=click.IntRange(min=0), default=default, show_default=True, help="Processes; 0 for all cores."
    )
    scheduler = click.option(
        "--scheduler", metavar="ADDRESS", expose_value=False, callback=_connect, help="Run on this Dask cluster."
    )
    return lambda command: jobs(scheduler(command))


def _connect(context: click.Context, _option: click.Parameter, address: str | None) -> None:
    if address is not None:
        from tripletfit.model.base.parallel import dask_cluster

        context.with_resource(dask_cluster(address))


def output_option(metavar: str, text: str) -> Callable[[Command], Command]:
    return click.option("-o", "--output", required=True, type=PATH, metavar=metavar, help=text)


def load(source: str, settings: Sequence[str], more: Mapping[str, Any] | None = None) -> "Config":
    """The configuration that `-c` and `--set` describe. `more` holds keys that have options of their own."""
    from tripletfit.model.config import load_config

    given = {key: value for key, value in (more or {}).items() if value is not None}
    return load_config(source, dict(map(_setting, settings)) | given)


def load_in_force(source: str | None, settings: Sequence[str]) -> "Config | None":
    if settings and source is None:
        raise click.UsageError("--set needs -c CONFIG")
    return None if source is None else load(source, settings)


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise click.UsageError(f"--set needs SECTION.KEY=VALUE, not {text!r}")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return key, float(value)  # TOML refuses .5 and 5.
        except ValueError:
            return key, value


def parse_span(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[float, float] | None:
    """A click callback for `LO[:HI]`."""
    if text is None:
        return None
    low, colon, high = text.partition(":")
    try:
        return float(low), float(high if colon else low)
    except ValueError:
        raise click.BadParameter(f"expected a number or LO:HI, not {text!r}") from None


def print_summary(summary: Mapping[str, Any], as_json: bool, text: str) -> None:
    click.echo(json.dumps(_finite(summary), allow_nan=False) if as_json else text)


def _finite(value: Any) -> Any:
    """JSON has no NaN: a figure that could not be computed is null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _finite(value.tolist())
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def text_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip() for first, *others in cells
    )
