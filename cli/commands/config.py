"""`tripletfit config`."""

import click

from tripletfit.cli.options import json_option, load, print_summary, set_option


@click.command("config", epilog="Example: tripletfit config lhc5 --set formats.bits=18 > my-detector.toml")
@click.argument("named", metavar="[CONFIG]", required=False)
@click.option("-c", "--config", "source", metavar="CONFIG", help="The same as the argument.")
@set_option
@json_option
def command(named: str | None, source: str | None, settings: tuple[str, ...], as_json: bool) -> None:
    """Print a preset or a TOML file in full, with the derived values and the finder's plan."""
    from tripletfit.flows.studies.widths.quick_check import checked_widths
    from tripletfit.model.config import config_document, config_toml
    from tripletfit.model.finding.summary import described_plan
    from tripletfit.model.fixed.summary import derived_values

    given = [name for name in (named, source) if name is not None]
    if len(given) != 1:
        raise click.UsageError("give one preset or TOML file, as the argument CONFIG or with -c")
    config = load(given[0], settings)
    derived = derived_values(config) | checked_widths(config) | described_plan(config)
    # As comments, so that the output loads again.
    comments = [
        line
        for title, values in derived.items()
        for line in ("", f"# Derived: {title}", *(f"#   {name} = {value}" for name, value in values.items()))
    ]
    print_summary(config_document(config) | {"derived": derived}, as_json, config_toml(config) + "\n".join(comments))
