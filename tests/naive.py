"""Slow, plain estimators that share no code with pmps: the truth for its tests."""

from itertools import product

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import eval_legendre

ORDERS = {"ngp": 1, "cic": 2, "tsc": 3, "pcs": 4}
HALF = [(0, 0, 0), (0.5, 0.5, 0.5)]
FACES = [(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)]


def offsets(grids, scheme):
    if scheme == "equal":
        return np.array([[j / grids] * 3 for j in range(grids)])
    if grids < 8:
        return np.array({1: HALF[:1], 2: HALF, 4: FACES}[grids], float)
    return np.array(
        [np.add(corner, inner / 2) for corner in product([0, 0.5], repeat=3) for inner in offsets(grids // 8, scheme)]
    )


def spline(order, distance):
    """A particle exactly between two nodes is -0.5 from the upper one, which NGP gives it to."""
    if order == 1:
        return ((distance >= -0.5) & (distance < 0.5)) * 1.0
    return np.nan_to_num(BSpline.basis_element(np.arange(order + 1) - order / 2, extrapolate=False)(distance))


def paint(cells, weights, nmesh, order):
    """`cells` are positions in units of the cell."""
    mesh = np.zeros(nmesh)
    base = np.floor(cells).astype(int)
    shares = {step: spline(order, cells - (base + step)) for step in range(-1, 3)}
    for i, j, k in product(shares, repeat=3):
        nodes = tuple(((base + np.array([i, j, k])) % nmesh).T)
        np.add.at(mesh, nodes, weights * shares[i][:, 0] * shares[j][:, 1] * shares[k][:, 2])
    return mesh


def image_sum(phase, order, shifts):
    """C from the splines' overlaps in real space, where the sum over images is finite."""
    total = 0
    for shift in shifts:
        distances = np.arange(-order - 1, order + 2)[:, None, None] + shift
        total += (spline(2 * order, distances) * np.exp(-1j * phase * distances)).sum(axis=0).prod(axis=-1)
    return total.real / len(shifts)


class Modes:
    """Every wavevector of the box up to the last edge, k and -k alike."""

    def __init__(self, boxsize, edges):
        self.box, self.edges = np.ones(3) * boxsize, np.asarray(edges)
        reach = (edges[-1] * self.box / (2 * np.pi)).astype(int) + 1
        j = np.array(list(product(*(range(-n, n + 1) for n in reach))))
        length = np.linalg.norm(2 * np.pi * j / self.box, axis=1)
        bins = np.digitize(length * (1 + 1e-12), edges) - 1
        keep = (bins >= 0) & (bins < len(edges) - 1) & (length > 0)
        self.j, self.length, self.bins = j[keep], length[keep], bins[keep]
        self.k = 2 * np.pi * self.j / self.box
        self.volume = self.box.prod()
        self.nmodes = np.bincount(self.bins, minlength=len(edges) - 1)

    def direct(self, positions, weights=None):
        weights = np.ones(len(positions)) if weights is None else weights
        return np.exp(-1j * self.k @ positions.T) @ weights / weights.sum()

    def window(self, nmesh, order):
        return np.sinc(self.j / nmesh).prod(axis=1) ** order

    def painted(self, positions, weights, nmesh, order, shifts):
        """δ(k) / W(k), averaged over the grids."""
        weights = np.ones(len(positions)) if weights is None else weights
        nmesh, total = np.ones(3, int) * nmesh, 0
        for shift in shifts:
            transform = np.fft.fftn(paint(positions * nmesh / self.box - shift, weights, nmesh, order))
            total += transform[tuple((self.j % nmesh).T)] * np.exp(-2j * np.pi * (self.j / nmesh) @ shift)
        return total / (len(shifts) * weights.sum() * self.window(nmesh, order))

    def noise(self, nmesh, order, shifts):
        return image_sum(2 * np.pi * self.j / nmesh, order, shifts) / self.window(nmesh, order) ** 2

    def mu(self, los):
        return self.k @ np.divide(los, np.linalg.norm(los)) / self.length

    def mean(self, values, weights=1):
        weights = np.ones(len(self.bins)) * weights
        inside = [self.bins == b for b in range(len(self.nmodes))]
        return np.array([np.average(values[i], weights=weights[i]) if weights[i].any() else np.nan for i in inside])

    def pole(self, values, ell, los=(0, 0, 1)):
        return (2 * ell + 1) * self.mean(values * eval_legendre(ell, self.mu(los)))

    def wedge_weights(self, nmu, los):
        """Modes with μ > 0 stand for their mirror images too."""
        mu = self.mu(los).round(12)
        return [(np.minimum((mu * nmu + 1e-10) // 1, nmu - 1) == wedge) * (1 + (mu > 0)) for wedge in range(nmu)]

    def wedges(self, values, nmu, los):
        return np.column_stack([self.mean(values, weights) for weights in self.wedge_weights(nmu, los)])


def clumpy(rng, count, boxsize):
    """Clustered positions, some a little outside the box."""
    centres = rng.uniform(0, 1, (count // 10 + 1, 3))
    return (centres[rng.integers(len(centres), size=count)] + rng.normal(0, 0.03, (count, 3))) * boxsize


def assert_agree(found, expected, scale, tolerance):
    """To a fraction of each bin's `scale`, and NaN in the same bins."""
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    assert np.nanmax(np.abs((found - expected).T / scale), initial=0) < tolerance


def assert_same_spectrum(found, expected, tolerance=1e-12):
    np.testing.assert_array_equal(found.nmodes, expected.nmodes)
    assert list(found.poles) == list(expected.poles)
    for ell, pole in expected.poles.items():
        assert_agree(found.poles[ell], pole, expected.sigma * np.sqrt(expected.nmodes / 2), tolerance)
