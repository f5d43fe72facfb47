"""`[made_for]`: what a study chose the word lengths for. It decides nothing that is built, and so is in no hash."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from tripletfit.model.base.errors import suggestion
from tripletfit.model.base.names import FIXED_POINT_METHODS
from tripletfit.model.config.section import Section


class MadeFor(Section):
    """`digest` stands for the sections on which the errors depend, as the study left them."""

    methods: list[str] = Field(min_length=1)
    max_error: float = Field(gt=0)
    p_min_gev: float = Field(gt=0)
    p_max_gev: float = Field(gt=0)
    digest: str

    @field_validator("methods")
    @classmethod
    def _are_known(cls, methods: list[str]) -> list[str]:
        for method in methods:
            if method not in FIXED_POINT_METHODS:
                raise ValueError(f"no fixed-point method {method!r}; {suggestion(method, FIXED_POINT_METHODS)}")
        return methods

    @model_validator(mode="after")
    def _momenta_rise(self) -> Self:
        if self.p_min_gev > self.p_max_gev:
            raise ValueError("p_min_gev is above p_max_gev")
        return self
