"""Files of words in hex, one a line."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tripletfit.model.arith.words import Layout, Words, from_integers, width_of
from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.io.csv_layout import open_text
from tripletfit.model.io.inputs import note_input

_WORD = re.compile(r"(?:0x)?([0-9a-f]+)", re.IGNORECASE)
_COMMENT = re.compile(r"//|#")


@dataclass(frozen=True)
class Capture:
    """A file's words, each with its line."""

    path: Path
    words: Words
    lines: Ints

    def __getitem__(self, rows: slice | Ints) -> "Capture":
        return Capture(self.path, self.words[rows], self.lines[rows])

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def refuse(self, wrong: Bools, fault: str) -> None:
        """If any word is `wrong`, name the first."""
        if wrong.any():
            raise InputError(f"{self.place(int(wrong.argmax()))}: {fault}")


def read_words(path: Path, layout: Layout) -> Capture:
    """Blank lines and comments are skipped. A word may have `0x`, underscores, and more or fewer leading zeros."""
    note_input(path)
    bits, integers, lines, longest = width_of(layout), [], [], 0
    try:
        with open_text(path) as text:
            for number, line in enumerate(text, 1):
                if not (word := _COMMENT.split(line, 1)[0].strip().replace("_", "")):
                    continue
                if not (digits := _WORD.fullmatch(word)):
                    raise InputError(f"{path}, line {number}: {word[:40]!a} is not one word in hex")
                if (integer := int(digits[1], 16)) >> bits:
                    raise InputError(
                        f"{path}, line {number}: the word has {integer.bit_length()} bits, and this export's have "
                        f"{bits}: it is from another export, or has the padding of tdata below its tlast"
                    )
                integers.append(integer)
                lines.append(number)
                longest = max(longest, len(digits[1]))
    except (OSError, EOFError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if not integers:
        raise InputError(f"{path}: has no words")
    if 4 * longest < bits:
        raise InputError(
            f"{path}, line {lines[0]}: the words have at most {4 * longest} bits, and this export's have {bits}, "
            "with tlast at the top: they are from another export, or lack tlast"
        )
    return Capture(path, from_integers(layout, integers), np.array(lines))
