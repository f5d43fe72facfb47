"""`[hardware]`: what shapes the blocks without changing a fit's result."""

from pydantic import Field

from tripletfit.model.config.section import Section


class Hardware(Section):
    tag_bits: int = Field(default=16, ge=1, le=256)
