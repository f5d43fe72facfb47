"""The blocks as Amaranth components, for a design of the user's own."""

from pathlib import Path

from amaranth.lib import wiring

from tripletfit.flows.export.folder import bank_for
from tripletfit.hdl.blocks import make_block
from tripletfit.model.config import Config, load_config


def component(
    config: Config, block: str, *, method: str | None = None, bank: str | Path | None = None
) -> wiring.Component:
    """A block in the domain `sync`, whose ports are `amaranth.lib.stream` interfaces with named fields.

    Its `scales[port][field]` is the physical value of one step of that field.
    """
    config = load_config(config)
    made = make_block(block, config, method, bank_for(block, config, bank))
    made.component.scales = {port: {each.name: each.scale for each in fields} for port, fields in made.streams.items()}
    return made.component
