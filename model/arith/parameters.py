"""Numbers that a graph takes from registers, so that they can change between events."""

from dataclasses import dataclass

from tripletfit.model.arith.value import Fixed, Op
from tripletfit.model.arith.words import Format


@dataclass(frozen=True)
class Parameter:
    """The model computes with `integer`, and hardware starts with it. Every bit pattern of `word` is allowed for."""

    name: str
    word: Format
    integer: int
    unit: str
    meaning: str

    def __call__(self) -> Fixed:
        word = self.word
        return Fixed(Op.PARAMETER, (), word.lo, word.hi, word.frac, words=(self.integer,), name=self.name, call=None)
