"""The errors that a user is meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, a configuration or an argument is wrong. The message names the place."""


class ToolError(RuntimeError):
    """An outside program is missing, or failed. The message says what to do."""


class MismatchError(RuntimeError):
    """A block's Verilog gave other words than its model. The message says where."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `name`: the nearest known names, or else all of them."""
    names = list(known)
    nearest = get_close_matches(name.lower(), names)
    return f"did you mean {' or '.join(nearest)}?" if nearest else f"choose from {', '.join(names)}"
