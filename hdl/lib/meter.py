"""What a part tells a budget of clocks."""

from amaranth import Signal


class Meter:
    """A part `starts` an item, `works` in each clock that counts, and `ends` an event.

    While the budget has `expired` the part finishes its item, and drops those that it starts.
    """

    def __init__(self, name: str) -> None:
        self.starts, self.works, self.ends, self.expired = (
            Signal(name=f"{name}_{what}") for what in ("starts", "works", "ends", "expired")
        )
