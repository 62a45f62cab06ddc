"""What a user would write today: a scikit-fem model inside scipy.optimize.least_squares.

Lengths are in units of the bar's radius, and times in units of its diffusion time.
"""

from dataclasses import dataclass

import numpy as np
import skfem
from scipy import optimize, sparse
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

_AROUND, _LAYERS, _DEGREE = 64, 6, 5


@dataclass
class Ring:
    """Quadratic elements between two closed curves with equally many complex points."""

    stiffness: sparse.csr_matrix
    storage: sparse.csr_matrix
    wall: sparse.csr_matrix  # the mass matrices of the two boundaries
    surface: sparse.csr_matrix
    free: np.ndarray  # the unknowns that are not on the wall
    outer: np.ndarray  # those at the outer curve's points
    places: np.ndarray


def ring(inner: np.ndarray, outer: np.ndarray, layers: int) -> Ring:
    count = len(inner)
    points = (
        inner + np.sin(np.linspace(0, np.pi / 2, layers + 1))[:, None] * (outer - inner)
    ).ravel()
    a = np.arange(layers * count)
    b = a - a % count + (a + 1) % count
    triangles = np.c_[[a, b, b + count], [a, b + count, a + count]]
    mesh = skfem.MeshTri(np.array([points.real, points.imag]), np.ascontiguousarray(triangles))
    basis, edges = skfem.Basis(mesh, skfem.ElementTriP2()), mesh.boundary_facets()
    on_wall = mesh.facets[0, edges] < count
    return Ring(
        laplace.assemble(basis),
        mass.assemble(basis),
        mass.assemble(basis.boundary(edges[on_wall])),
        mass.assemble(basis.boundary(edges[~on_wall])),
        basis.complement_dofs(basis.get_dofs(edges[on_wall])),
        layers * count + np.arange(count),
        basis.doflocs.T @ [1, 1j],
    )


class FiniteElementFit:
    """A round bar with a fixed wall, 32 evenly spaced sensors and one uniform heating pulse."""

    def __init__(
        self, time: np.ndarray, first_sensor: float, flux: float, off: float, noise: float
    ) -> None:
        self.time, self.flux, self.off, self.noise = time, flux, off, noise
        angle = first_sensor + np.arange(_AROUND) * 2 * np.pi / _AROUND
        self.radial, mode = np.exp(1j * angle), np.arange(2, _DEGREE + 1)
        self.basis = np.c_[
            np.ones(_AROUND), np.cos(np.outer(angle, mode)), np.sin(np.outer(angle, mode))
        ]
        self.spread = np.tile(0.15 * (mode / 2) ** -1.5, 2)

    def wall(self, shape: np.ndarray) -> np.ndarray:
        return shape[0] + 1j * shape[1] + np.exp(self.basis @ shape[2:]) * self.radial

    def readings(self, shape: np.ndarray) -> np.ndarray:
        """Second-order backward differences for the step response, one step a row."""
        # The polygon has the circle's area, and takes up as much heat.
        sector = 2 * np.pi / _AROUND
        size = np.sqrt(sector / np.sin(sector))
        parts = ring(self.wall(shape), size * self.radial, _LAYERS)
        free, step = parts.free, self.time[-1] - self.time[-2]
        storage = parts.storage[free][:, free] / step
        factors = splu((1.5 * storage + parts.stiffness[free][:, free]).tocsc(), "MMD_AT_PLUS_A")
        load = (
            parts.surface @ np.full(len(parts.places), self.flux * 2 * np.pi / parts.surface.sum())
        )[free]
        sensors = np.searchsorted(free, parts.outer[:: _AROUND // 32])
        now = before = np.zeros(len(free))
        rise = np.zeros((len(self.time), 32))
        for count, row in enumerate(np.flatnonzero(self.time > 0)):
            now, before = (
                factors.solve(load * (1 if count else 1.5) + storage @ (2 * now - before / 2)),
                now,
            )
            rise[row] = now[sensors]
        delay = round(self.off / step)
        rise[delay:] -= rise[:-delay].copy()
        return rise

    def reconstruct(self, readings: np.ndarray) -> np.ndarray:
        """(node, 2) the wall behind (time, sensor) readings."""
        rise = readings - readings[self.time <= 0].mean(0)

        def residual(shape: np.ndarray) -> np.ndarray:
            if np.abs(self.wall(shape)).max() > 0.95:
                return np.full(rise.size + len(self.spread), 1e4)
            return np.r_[
                (self.readings(shape) - rise).ravel() / self.noise, shape[3:] / self.spread
            ]

        start = np.r_[0, 0, np.log(0.25), np.zeros(len(self.spread))]
        return self.wall(optimize.least_squares(residual, start, x_scale=0.1, ftol=1e-3).x)[
            :, None
        ].view(float)
