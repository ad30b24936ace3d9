"""The reflectance of a Rayleigh-scattering atmosphere, by the doubling method.

A layer so thin that light scatters in it only once has reflection and transmission that follow from
the phase function, P = 3/4 (1 + cos² Θ). Two equal layers are stacked into one of twice the depth,
and that is repeated up to the whole atmosphere. Azimuth is handled by a Fourier series, which has
just three terms, and the integrals over direction by Gauss-Legendre quadrature.

We leave out polarisation, take the pressure as standard, and cut off the series of reflections
between two layers after its second term. Throughout, mu is the cosine of a zenith angle.

In: an optical depth. Out: a table over the zenith angles of the Sun and the view.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid

Reals = NDArray[np.floating]

# Nearer the horizon, a plane-parallel atmosphere is no longer true.
MAX_ZENITH_DEG = 86
_STEPS_PER_DEG = 2
_ZENITH_STEPS = MAX_ZENITH_DEG * _STEPS_PER_DEG + 1
# More would change the table by under 0.03%.
_DOUBLINGS = 14
_QUADRATURE_NODES = 16
# Of 1, cos φ and cos 2φ in the Fourier series.
_FOURIER_WEIGHTS = np.array([1, 2, 2])
_BACKWARDS, _FORWARDS = -1, 1


def table_entry(sun_zenith_deg: Grid, view_zenith_deg: Grid) -> NDArray[np.intp]:
    """The nearest place in a `reflection_table`."""
    sun_step = np.rint(sun_zenith_deg * _STEPS_PER_DEG).astype(np.intp)
    view_step = np.rint(view_zenith_deg * _STEPS_PER_DEG).astype(np.intp)
    return sun_step * _ZENITH_STEPS + view_step


def _phase_terms(mu: Reals, direction: int) -> Reals:
    """The phase function's Fourier terms in azimuth, as (term, mu, mu)."""
    sine = np.sqrt(1 - mu**2)
    cosines = direction * np.outer(mu, mu)
    sines = np.outer(sine, sine)
    return 0.75 * np.stack([1 + cosines**2 + sines**2 / 2, cosines * sines, sines**2 / 4])


@cache
def reflection_table(optical_depth: float) -> Grid:
    """Reflectance times both zenith cosines, as (Fourier term, entry)."""
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    table_mu = np.cos(np.radians(np.arange(_ZENITH_STEPS) / _STEPS_PER_DEG))
    # The table's own angles ride along with the nodes, but have no weight in the integrals.
    mu = np.concatenate([(nodes + 1) / 2, table_mu])
    at_nodes = slice(_QUADRATURE_NODES)
    flux_weights = (mu[at_nodes] * weights).astype(np.float32)

    def integrate(first: Reals, second: Reals) -> Reals:
        """The one scattering after the other, over all the directions between them."""
        return (first[..., at_nodes] * flux_weights) @ second[:, at_nodes]

    depth = optical_depth / 2**_DOUBLINGS
    reflection = depth * _phase_terms(mu, _BACKWARDS) / (4 * np.outer(mu, mu))
    transmission = depth * _phase_terms(mu, _FORWARDS) / (4 * np.outer(mu, mu))
    reflection, transmission = reflection.astype(np.float32), transmission.astype(np.float32)
    for _ in range(_DOUBLINGS):
        direct = np.exp(-depth / mu).astype(np.float32)
        one_bounce = integrate(reflection, reflection)
        bounces = one_bounce + integrate(one_bounce, one_bounce)
        # The diffuse light between the two layers.
        down = transmission + bounces * direct + integrate(bounces, transmission)
        up = reflection * direct + integrate(reflection, down)
        reflection = reflection + direct[:, None] * up + integrate(transmission, up)
        transmission = (
            direct[:, None] * down + transmission * direct + integrate(transmission, down)
        )
        depth *= 2

    table = reflection[:, _QUADRATURE_NODES:, _QUADRATURE_NODES:] * np.outer(table_mu, table_mu)
    table = table * _FOURIER_WEIGHTS[:, None, None]
    return table.reshape(_FOURIER_WEIGHTS.size, -1).astype(np.float32)
