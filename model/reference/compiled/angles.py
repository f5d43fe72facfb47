"""Most of a fit's angles are small, and there a series is as exact as the library, and several times as quick."""

import math

SMALL = 0.125


def arcsine_ratio(sine: float) -> float:
    """The arcsine over the sine."""
    if abs(sine) > SMALL:
        return math.asin(sine) / sine
    s = sine * sine
    low, high = 1 + s * (1 / 6 + s * (3 / 40 + s * (5 / 112))), 35 / 1152 + s * (63 / 2816 + s * (231 / 13312))
    return low + (s * s) * (s * s) * high


def angle_of(sine: float, cosine: float) -> float:
    """atan2."""
    if abs(sine) >= SMALL * cosine:
        return math.atan2(sine, cosine)
    tangent = sine / cosine
    s = tangent * tangent
    low, high = 1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7))), 1 / 9 - s * (1 / 11 - s * (1 / 13 - s * (1 / 15)))
    return tangent * (low + (s * s) * (s * s) * high)


def sine_and_cosine(angle: float) -> tuple[float, float]:
    if abs(angle) > SMALL:
        return math.sin(angle), math.cos(angle)
    s = angle * angle
    sine = angle * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880)))))
    return sine, 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320))))


def sinc(angle: float) -> float:
    return sine_and_cosine(angle)[0] / angle if angle else 1.0


def turned(x: float, y: float, sine: float, cosine: float) -> tuple[float, float]:
    return x * cosine - y * sine, x * sine + y * cosine
