"""Runs a WebAssembly tool from PyPI within a limit on address space: `python -P THIS MODULE|SCRIPT ARGUMENT...`.

wasmtime reserves 4 GB for each memory of a program, to spare it the checks of bounds. Under `ulimit -v`, as batch
systems set it, that fails, and the tools have no option for it. This file imports nothing of tripletfit, since
nextpnr has a Python environment of its own.
"""

import os
import re
import resource
import runpy
import sys
from pathlib import Path
from typing import Any

# Two memories with their guards take 8.2 GB, and the compiler's threads take some more.
_AMPLE_BYTES = 16 << 30
_NO_MEMORY = re.compile(r"MemoryError|bad_alloc|out of memory|allocat\w+ (memory|of)|mmap|failed to map|thread", re.I)


def wasm_command(tool: str | Path, python: str | Path = sys.executable) -> tuple[str | Path, ...]:
    """What starts a module, or a script by its absolute path, that is installed for `python`."""
    return python, "-P", __file__, tool


def out_of_memory(tool: str, output: str) -> str | None:
    """The message for a tool that failed with this output, if the limit is to blame."""
    if (limit := address_limit()) is None or not _NO_MEMORY.search(output):
        return None
    return f"{tool} needs more address space than the {limit >> 10} kB that `ulimit -v` allows; raise that limit"


def address_limit() -> int | None:
    """In bytes, if it is too low for wasmtime's defaults."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit if 0 <= limit < _AMPLE_BYTES else None


def _reserve_little() -> None:
    import platformdirs
    import wasmtime

    start = wasmtime.Engine.__init__

    def start_small(self: Any, config: Any = None) -> None:
        config = config or wasmtime.Config()
        config.memory_reservation = 0
        config.memory_reservation_for_growth = 256 << 20
        config.memory_guard_size = 64 << 10
        start(self, config)

    wasmtime.Engine.__init__ = start_small  # type: ignore[method-assign]
    # Each of the compiler's threads reserves a stack and an arena, and a batch node may have hundreds of cores.
    os.environ.setdefault("RAYON_NUM_THREADS", str(min(4, os.cpu_count() or 1)))
    # YoWASP keeps one compiled form of a tool, which runs with and without a limit would overwrite in turn.
    usual = os.environ.get("YOWASP_CACHE_DIR") or platformdirs.user_cache_dir("YoWASP", appauthor=False)
    os.environ["YOWASP_CACHE_DIR"] = str(Path(usual, "bounds-checked"))


if __name__ == "__main__":
    if address_limit() is not None:
        _reserve_little()
    del sys.argv[0]
    run = runpy.run_path if Path(sys.argv[0]).is_absolute() else runpy.run_module
    run(sys.argv[0], run_name="__main__")
