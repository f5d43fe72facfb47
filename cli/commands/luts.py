"""`tripletfit luts`."""

from pathlib import Path

import click

from tripletfit.cli.options import config_options, json_option, load, output_option, print_summary, text_table


@click.command("luts", epilog="Example: tripletfit luts -c mu3e -o build/luts")
@config_options()
@output_option("DIR", "The folder for the memory files, manifest.json, README.md and windows.png.")
@json_option
def command(source: str, settings: tuple[str, ...], output: Path, as_json: bool) -> None:
    """Write the finder's window tables and the fit's function ROMs."""
    from tripletfit.flows.tables import COVERAGE_TRACKS, write_luts

    summary = write_luts(load(source, settings), output)
    rows = [
        (
            name,
            f"{table['depth']:,}",
            table["width"],
            f"{table['depth'] * table['width']:,}",
            f"{table['coverage']:.3%}",
        )
        for name, table in summary["tables"].items()
    ]
    rows.append((f"{summary['function_roms']} function ROMs", "", "", f"{summary['function_rom_bits']:,}", ""))
    text = (
        f"{text_table(('table', 'words', 'width', 'bits', 'coverage'), rows)}\n"
        f"{output}: the windows keep {summary['coverage']:.3%} of the triplets of {COVERAGE_TRACKS:,} simulated tracks"
        f", and all hits of {summary['track_coverage']:.3%} of the tracks"
    )
    print_summary(summary, as_json, text)
