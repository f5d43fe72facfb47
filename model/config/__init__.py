"""The configuration: one validated, frozen object from which everything else is derived."""

from tripletfit.model.config.loading import PRESETS, config_document, config_toml, load_config, with_settings
from tripletfit.model.config.schema import Config

__all__ = ["PRESETS", "Config", "config_document", "config_toml", "load_config", "with_settings"]
