"""The hand-written algebra against numpy's, and derivatives against finite differences."""

import numpy as np
import pytest

from tripletfit.model.geometry.helix import Step, dense, transport_jacobian
from tripletfit.model.reference.band_matrix import BandFactor
from tripletfit.model.reference.cardano import nearest_real_root


@pytest.mark.parametrize("size", [6, 8, 24])
def test_band_solution_and_inverse(size):
    rng = np.random.default_rng(size)
    lower = np.triu(np.tril(rng.normal(size=(size, size))), -5) + 4 * np.eye(size)
    matrix, right = lower @ lower.T, rng.normal(size=(size, 2))

    def band(full):
        return np.stack([np.pad(np.diag(full, lag), (0, lag)) for lag in range(6)], axis=1)

    factor = BandFactor(band(matrix)[..., None])
    np.testing.assert_allclose(factor.solve(right[..., None])[..., 0], np.linalg.solve(matrix, right))
    np.testing.assert_allclose(factor.inverse_band()[..., 0], band(np.linalg.inv(matrix)))


@pytest.mark.parametrize(
    "others", [[1e-9j, -1e-9j], [1e9j, -1e9j], [1 + 1j, 1 - 1j], [0.5, -0.4], [0.8, 1.5], [30, -70], [0, 0], []]
)
def test_cardano_finds_the_root_next_to_the_guess(others):
    coefficients = np.pad(np.poly([1.02, *others]).real, (2 - len(others), 0))
    assert nearest_real_root(tuple(coefficients[:, None]), np.ones(1)) == pytest.approx(1.02, rel=1e-12)


@pytest.mark.parametrize(("arc", "kappa"), [(80, 4e-3), (-300, -7e-3), (100, 1e-6)])
def test_transport_jacobian(arc, kappa):
    def point(state, path):
        left, phi, z, theta, curvature = state
        turn = path * curvature / np.sin(theta)
        chord = path * np.sinc(turn / (2 * np.pi)) * np.exp(1j * (phi + turn / 2))
        return 1j * left + chord, phi + turn, z + path / np.tan(theta)

    start = np.array([0, 0, 0, 0.9, kappa])
    end, heading, _ = point(start, arc)

    def at_the_end_plane(state):
        path = arc
        for _ in range(5):
            path -= ((point(state, path)[0] - end) * np.exp(-1j * heading)).real
        position, phi, z = point(state, path)
        return np.array([((position - end) * np.exp(-1j * heading)).imag, phi, z, *state[3:]])

    steps = np.diag([1e-3, 1e-5, 1e-3, 1e-5, 1e-7])
    numeric = np.array([(at_the_end_plane(start + h) - at_the_end_plane(start - h)) / (2 * h.sum()) for h in steps]).T
    step = Step.along(np.array([float(arc)]), np.array([kappa / np.sin(0.9)]))
    np.testing.assert_allclose(dense(transport_jacobian(step, 1 / np.tan([0.9])))[..., 0], numeric, 1e-5, 1e-7)
