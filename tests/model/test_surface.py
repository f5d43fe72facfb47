import numpy as np
import pytest

from tripletfit.model.geometry.surface import NO_SURFACE, Surface, holder_of

SURFACES = Surface.stack(
    [
        Surface.cylinder(50, 400, 2),
        Surface.disc(-600, 30, 170, 3),
        Surface.disc(-600, 200, 300),
        Surface.cylinder(53, 9, 2),
    ]
)


def test_hits_of_mixed_layers_get_their_own_axes_and_coordinates():
    surface, x, y, z = SURFACES[[0, 1]], np.array([30.0, 0]), np.array([40.0, -80]), np.array([7.0, -601])
    fine, coarse, normal = (np.array([axis.x, axis.y, axis.z]).T for axis in surface.axes(x, y))
    np.testing.assert_allclose(normal, [[0.6, 0.8, 0], [0, 0, -1]])
    np.testing.assert_allclose(fine, [[-0.8, 0.6, 0], [1, 0, 0]])
    np.testing.assert_allclose(coarse, [[0, 0, 1], [0, -1, 0]])
    _, along, depth = surface.coordinates(x, y, z)
    np.testing.assert_allclose([along, depth], [[7, 80], [50, 601]])
    np.testing.assert_allclose(surface.point(along, depth), [[50, 80], z])


@pytest.mark.parametrize(
    ("r", "z", "holder"),
    [
        (52, -400, 0),
        (51.4, 0, 0),
        (51.6, 0, 3),
        (50, 401, NO_SURFACE),
        (50, -603, 1),
        (50, 600, NO_SURFACE),
        (180, -600, NO_SURFACE),
        (250, -600, 2),
    ],
)
def test_the_surface_that_holds_a_point(r, z, holder):
    assert holder_of(SURFACES, np.array([r], float), np.array([z], float)) == [holder]


def test_where_a_straight_track_crosses():
    np.testing.assert_allclose(SURFACES[:2].line_crossing(10.0, -5.0), [-240, 122])
    np.testing.assert_allclose(SURFACES[:2].line_crossing(10.0, 5.0), [260, np.nan])
