"""The paper's merging sums, one triplet at a time."""

from tripletfit.model.arith.functions import total
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, select
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.fixed.track.record import SEGMENTS
from tripletfit.model.fixed.track.scaling import SumFormats, fault_of, limited, shifted, wrapped
from tripletfit.model.fixed.track.wiring import PLANES, Wiring


def prepare_merging(wires: Wiring, config: Config) -> None:
    """The triplet's distance from the reference in its own σ, and the slope of that by the step."""
    formats, precision = SumFormats.of(config), config.formats.width("weight")
    factor = wires.log("scattering_factor")
    (weight_phi, scattered_phi), (weight_theta, _) = (_weight(wires, plane, factor) for plane in PLANES)
    information, unit = (weight_phi + weight_theta).root(), Log(wires["unit"], precision)
    if "log_gain" in wires:
        unit = unit * wires.log("gain")
    inverse_sigma = information * unit
    slope, steep = inverse_sigma.linear(formats.slope.frac, formats.slope.bits - 1)
    # In the merged σ, a poor triplet lies further out than in its own.
    wide = Format(formats.kink.bits, True, formats.kink.frac - 2)
    apart, far = limited(
        shifted(wires["reference"] - wires["kappa"], -wires["unit"], wide.frac + 1).round(wide.frac), wide
    )
    wires["column_kink"], beyond = limited(apart * slope, formats.kink)
    wires["column_slope"], wires["unscalable"] = slope, steep | far | beyond
    wires["own_chi2"], wires["own_flags"] = wires["chi2"], wires["flags"]
    # Two triplets both see the material in the segment that they share. The polar kinks weigh too little to count.
    for part in SEGMENTS if "log_shared_first" in wires else ():
        root = (weight_phi * scattered_phi * wires.log(f"shared_{part}")).root() * unit
        wires[f"shared_{part}"], _ = root.linear(formats.slope.frac, formats.slope.bits - 1)


def _weight(wires: Wiring, plane: str, factor: Log) -> tuple[Log, Log]:
    """What one kink adds to 1/σκ², and the share of its variance that is scattering."""
    squared_slope, scattering = wires.log(f"slope_{plane}").squared(), wires.log(f"scattering_{plane}") * factor
    variance = scattering + wires.log(f"hit_variance_{plane}")
    return squared_slope / variance, scattering / variance


def merge(wires: Wiring, config: Config) -> None:
    row = wires["column_kink"], wires["column_slope"]
    accumulate(wires, config, [row], wires["unscalable"], wires["own_chi2"])
    if "shared_first" in wires:
        formats = SumFormats.of(config)
        word = formats.sums["sum_slopes"]
        shared = wires["shared_second"] * wires.prior("outer_shared", formats.slope)
        wires["sum_shared"] = wrapped(wires.prior("sum_shared", word) + shared.floor(word.frac), word)
        wires["outer_shared"] = wires["shared_first"]


def accumulate(wires: Wiring, config: Config, rows: list[tuple[Fixed, Fixed]], overflow: Fixed, chi2: Fixed) -> None:
    """Add rows of a kink and a slope, whose errors are independent and 1, to S, B and A. Keep what went wrong."""
    terms = {
        "sum_kinks": [chi2, *(kink * kink for kink, _ in rows)],
        "sum_mixed": [kink * slope for kink, slope in rows],
        "sum_slopes": [slope * slope for _, slope in rows],
    }
    for name, word in SumFormats.of(config).sums.items():
        wires[name] = wrapped(total([wires.prior(name, word), *(term.floor(word.frac) for term in terms[name])]), word)
    wires["overflow"] = wires.prior("overflow", Format(1)) | overflow
    own = fault_of(wires["own_flags"])
    wires["fault"] = select(own > 0, own, wires.prior("fault", own.format))
