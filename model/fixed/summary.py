"""What follows from a configuration without being one of its keys."""

from tripletfit.model.config import Config
from tripletfit.model.config.signals import SIGNALS
from tripletfit.model.fixed.bounds import physical_bounds
from tripletfit.model.fixed.hit_word import hit_layout
from tripletfit.model.fixed.triplet import triplet_graph


def derived_values(config: Config) -> dict[str, dict[str, float | str]]:
    """Groups of named values, for people to read. Without fixed point there are none."""
    if config.float_only_key:
        return {}
    detector, bounds = config.detector, physical_bounds(config)
    limits = {
        "envelope_radius_mm": detector.envelope_radius_mm,
        "envelope_half_length_mm": detector.envelope_half_length_mm,
        "shortest_chord_mm": detector.shortest_chord_mm,
        "kappa_max_per_mm": bounds.kappa,
        "half_bend_max": bounds.half_bend,
    }
    return {
        "bounds": {name: float(f"{value:.5g}") for name, value in limits.items()},
        "hit_word": {name: str(word) for name, word in hit_layout(config).items()},
        "triplet_fit_outputs": {name: str(word) for name, word in triplet_graph(config).output_layout.items()},
        "signal_bits": {name: config.formats.width(name) for name in SIGNALS},
    }
