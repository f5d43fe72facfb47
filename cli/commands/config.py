"""`tripletfit config`."""

import click

from tripletfit.cli.options import json_option, load, print_summary, set_option


@click.command("config", epilog="Example: tripletfit config lhc5 --set formats.bits=18 > my-detector.toml")
@click.argument("source", metavar="CONFIG")
@set_option
@json_option
def command(source: str, settings: tuple[str, ...], as_json: bool) -> None:
    """Print a preset or a TOML file in full, with the derived values."""
    from tripletfit.model.config import config_document, config_toml
    from tripletfit.model.fixed.summary import derived_values

    config = load(source, settings)
    derived = derived_values(config)
    # As comments, so that the output loads again.
    comments = [
        line
        for title, values in derived.items()
        for line in ("", f"# Derived: {title}", *(f"#   {name} = {value}" for name, value in values.items()))
    ]
    print_summary(config_document(config) | {"derived": derived}, as_json, config_toml(config) + "\n".join(comments))
