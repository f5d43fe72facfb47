"""Both simulators start their parts through a shell without quoting the path. These scripts mend that."""

import shlex
from pathlib import Path

_SCRIPTS = {
    "iverilog": """\
links=$(mktemp -d /tmp/iverilog.XXXXXX) || exit
trap 'rm -rf "$links"' EXIT
ln -s "$prefix/lib/ivl" "$links/ivl"
"$prefix/bin/iverilog.original" -B"$links/ivl" -BM"$prefix/lib/ivl" "$@"
""",
    "verilator": """\
ulimit -s unlimited 2>/dev/null
VERILATOR_ROOT="$prefix/share/verilator" exec "$prefix/bin/verilator_bin" "$@"
""",
}


def adapt_to_path(prefix: Path, name: str) -> None:
    """Make the program `name`, freshly installed in `prefix`, work there even if that has a space or a quote."""
    quoted, program = shlex.quote(str(prefix)), prefix / "bin" / name
    if quoted != str(prefix):
        program.rename(program.with_suffix(".original"))
        program.write_text(f"#!/bin/sh\nprefix={quoted}\n{_SCRIPTS[name]}", encoding="utf-8")
        program.chmod(0o755)
