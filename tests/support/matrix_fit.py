"""The best that any fit can do: least squares with the full covariance, linearised at the true crossings.

It shares nothing with the fits. Each hit's two coordinates are differentiated numerically, on exact helices, by the
five parameters at the first crossing and by the two kinks in each layer. It knows no passive layer and no energy loss.
"""

import numpy as np

_STEPS = {"offset": 1e-4, "angle": 1e-6, "kappa": 1e-9}


def best_sigma_kappa(sample, members, hits, detector):
    """For the tracks `members` of a sample, which have the `hits`."""
    points, kappa = sample.crossings[:, : hits.hits_per_track, members], sample.kappa[members]
    surface, count = detector.surfaces[hits.layer], hits.hits_per_track
    phi, theta = _directions(points, kappa)

    def response(first, **changes):
        """Of the two coordinates of all hits, to a change of the track at hit `first`."""
        moved = [_follow(points, phi, theta, kappa, surface, first, changes, sign) for sign in (1, -1)]
        return (moved[0] - moved[1]).reshape(2 * count, -1).T / (2 * next(iter(changes.values())))

    offset, angle = _STEPS["offset"], _STEPS["angle"]
    changes = {"kappa": _STEPS["kappa"]}, {"across": offset}, {"along": offset}, {"phi": angle}, {"theta": angle}
    design = np.stack([response(0, **change) for change in changes], axis=2)
    errors = np.stack([hits.sigma_t, surface.along(hits.sigma_r, hits.sigma_z)], axis=1).reshape(2 * count, -1).T
    covariance = errors[:, :, None] ** 2 * np.eye(2 * count)
    p = detector.gev_per_mm / np.abs(kappa)
    for hit in range(1, count - 1):
        radial = np.sin(theta[hit]) * np.cos(phi[hit] - np.arctan2(points[1, hit], points[0, hit]))
        crossed = detector.per_layer("x_over_x0")[hits.layer[hit]] / np.abs(
            surface[hit].depth(radial, np.cos(theta[hit]))
        )
        width = 0.0136 * np.hypot(p, detector.mass_gev) / p**2 * np.sqrt(crossed)
        for kink, sigma in (
            (response(hit, phi=angle), width / np.sin(theta[hit])),
            (response(hit, theta=angle), width),
        ):
            covariance += (sigma**2)[:, None, None] * kink[:, :, None] * kink[:, None]
    information = design.swapaxes(1, 2) @ np.linalg.solve(covariance, design)
    return np.sqrt(np.linalg.inv(information)[:, 0, 0])


def _directions(points, kappa):
    """φ and ϑ in which the particles leave each crossing but the last."""
    dx, dy, dz = np.diff(points, axis=1)
    chord = arc = np.hypot(dx, dy)
    for _ in range(20):
        half_turn = kappa * np.hypot(arc, dz) / 2
        arc = chord / np.sinc(half_turn / np.pi)
    return np.arctan2(dy, dx) - half_turn, np.arctan2(arc, dz)


def _follow(points, phi, theta, kappa, surface, first, changes, sign):
    """How far, across and along, a changed track passes from the true crossings. It keeps its true kinks."""
    change = {name: sign * changes.get(name, 0.0) for name in ("kappa", "across", "along", "phi", "theta")}
    true, true_z, kappa_now = points[0] + 1j * points[1], points[2], kappa + change["kappa"]
    outwards = true / np.abs(true)
    position = true[first] + outwards[first] * (1j * change["across"] + surface.along_r[first] * change["along"])
    z = true_z[first] + surface.along_z[first] * change["along"]
    turn, tilt, misses = change["phi"], change["theta"], np.zeros((len(true), 2, len(kappa)))
    for hit in range(first, len(true)):
        if hit > first:
            heading, polar = phi[hit - 1] + turn, theta[hit - 1] + tilt
            start, z_start, depth = position, z, surface[hit].depth(np.abs(true[hit]), true_z[hit])
            length = true_length = np.hypot(np.abs(true[hit] - true[hit - 1]), true_z[hit] - true_z[hit - 1])
            for _ in range(4):
                true_length = np.hypot(
                    np.abs(true[hit] - true[hit - 1]) / np.sinc(kappa * true_length / (2 * np.pi)),
                    true_z[hit] - true_z[hit - 1],
                )
            for _ in range(6):
                bend = kappa_now * length
                chord = length * np.sin(polar) * np.sinc(bend / (2 * np.pi))
                position, z = start + chord * np.exp(1j * (heading + bend / 2)), z_start + length * np.cos(polar)
                radial = np.sin(polar) * np.cos(heading + bend - np.angle(position))
                length = length + (depth - surface[hit].depth(np.abs(position), z)) / surface[hit].depth(
                    radial, np.cos(polar)
                )
            turn = turn + bend - kappa * true_length
        local = (position - true[hit]) / outwards[hit]
        misses[hit] = local.imag, surface[hit].along(local.real, z - true_z[hit])
    return misses
