"""The paper's algorithm in NumPy and SciPy, one shape at a time: the yardstick for speed.

128 nodes on each curve, orders 0 to 10, 24 iterations, the surface's blocks built once. It shares
no code with torchheat. Lengths are in units of the bar's radius. The paper's misprints are
corrected, and a step that raises the residual is halved, since the scheme diverges without that.
"""

import numpy as np
from scipy import linalg, signal, special

NODES, ORDERS, ITERATIONS, DEGREE = 128, 11, 24, 5
ANGLE = np.arange(NODES) * 2 * np.pi / NODES
RADIAL = np.exp(1j * ANGLE)
SPAN = 20.0  # κ times the record's length; at 40 the paper's quadrature ruins the highest orders


def polynomials(gamma: float) -> np.ndarray:
    """a[n, k]: the coefficients of the paper's v_n (even k) and w_n (odd k)."""
    a = np.zeros((ORDERS, ORDERS + 1))
    a[:, 0] = 1
    for n in range(1, ORDERS):
        for k in range(n, 0, -1):
            earlier = gamma**2 * a[k - 1 : n, k - 1].sum()
            a[n, k] = (4 * ((k + 1) // 2) ** 2 * a[n, k + 1] - earlier) / (2 * gamma * k)
    return a


class Baseline:
    """A round bar with a fixed wall, evenly spaced sensors and one uniform heating pulse."""

    def __init__(
        self, time: np.ndarray, first_sensor: float, diffusion_time: float, flux: float, off: float
    ) -> None:
        kappa = SPAN / time[-1]
        self.gamma = np.sqrt(kappa * diffusion_time)
        self.a = polynomials(self.gamma)
        power = np.arange(ORDERS + 1)
        lowered = np.roll(self.a * (power - power % 2), -1, 1)
        self.a_tilde = self.gamma * self.a - lowered

        def weights(t: np.ndarray) -> np.ndarray:
            return np.exp(-kappa * t) * special.eval_laguerre(np.arange(ORDERS)[:, None], kappa * t)

        fine = np.linspace(0, time[-1], 20 * len(time))
        hats = np.array([np.interp(fine, time, row) for row in np.eye(len(time))])
        self.transform = weights(fine) @ hats.T * fine[1]
        self.before = time <= 0
        self.flux = flux * np.trapezoid(weights(np.linspace(0, off, 4001)), dx=off / 4000)
        self.surface = RADIAL * np.exp(1j * first_sensor)

        m = np.arange(1, NODES // 2)
        gap = ANGLE[:, None] - ANGLE
        row = (
            1 + 2 * np.cos(np.outer(ANGLE, m)) @ (1 / m) + np.cos(NODES // 2 * ANGLE) / (NODES // 2)
        )
        # The rule for the logarithm, less the trapezoid rule on it.
        self.log_rule = (
            linalg.circulant(-row / NODES)
            - np.log(4 / np.e * np.sin(gap / 2) ** 2 + np.eye(NODES)) / NODES
        )
        self.upper = np.triu_indices(NODES, 1)
        self.h22 = self.single_on(self.surface, np.ones(NODES))
        distance = np.abs(self.surface[:, None] - self.surface) + np.eye(NODES)
        x = self.gamma * distance
        regular = self.series(self.a_tilde, distance, special.i1(x), -special.i0(x))
        singular = self.series(self.a_tilde, distance, special.k1(x), special.k0(x))
        self.q22 = -distance / 2 * (2 * singular / NODES + regular * self.log_rule)
        self.q22[:, np.arange(NODES), np.arange(NODES)] = 1 - 1 / NODES
        mode = np.arange(1, DEGREE + 1)
        self.basis = np.c_[
            np.ones(NODES), np.cos(np.outer(ANGLE, mode)), np.sin(np.outer(ANGLE, mode))
        ]
        self.slopes = np.c_[
            np.zeros(NODES),
            -mode * self.basis[:, DEGREE + 1 :],
            mode * self.basis[:, 1 : DEGREE + 1],
        ]

    @staticmethod
    def series(a: np.ndarray, r: np.ndarray, even: np.ndarray, odd: np.ndarray) -> np.ndarray:
        """even · v_n(r) + odd · w_n(r) for all orders, as one matrix product."""
        terms = np.empty((ORDERS, *r.shape))
        terms[0], terms[1], square = even, odd * r, r * r
        for k in range(2, ORDERS):
            np.multiply(terms[k - 2], square, out=terms[k])
        return np.tensordot(a[:, :ORDERS], terms, 1)

    def single_on(self, curve: np.ndarray, speed: np.ndarray) -> np.ndarray:
        i, j = self.upper
        distance = np.abs(curve[i] - curve[j])
        x, rule = self.gamma * distance, self.log_rule[i, j]
        even = 2 * special.k0(x) / NODES - special.i0(x) * rule
        odd = 2 * special.k1(x) / NODES + special.i1(x) * rule
        values = self.series(self.a, distance, even, odd)
        matrix = np.empty((ORDERS, NODES, NODES))
        matrix[:, i, j] = matrix[:, j, i] = values
        smooth = -2 * np.euler_gamma - 1 - 2 * np.log(self.gamma * speed / 2)
        smooth = smooth + 2 * self.a[:, 1:2] / self.gamma
        matrix[:, np.arange(NODES), np.arange(NODES)] = smooth / NODES - self.log_rule[0, 0]
        return matrix

    def solve(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The surface temperature (order, node), and its derivative with frozen densities."""
        radius = self.basis @ q
        wall = radius * RADIAL
        h11 = self.single_on(wall, np.hypot(radius, self.slopes @ q))
        offset = self.surface[:, None] - wall
        distance = np.abs(offset)
        k0, k1 = special.k0(self.gamma * distance), special.k1(self.gamma * distance)
        h21 = self.series(self.a, distance, k0 * (2 / NODES), k1 * (2 / NODES))
        scale = 2 / NODES / distance
        tilde = self.series(self.a_tilde, distance, k1 * scale, k0 * scale)
        q21 = tilde * -(offset / self.surface[:, None]).real
        factors = linalg.lu_factor(
            np.block([[h11[0], h21[0].T], [q21[0], self.q22[0]]]), check_finite=False
        )
        right = np.c_[np.zeros((ORDERS, NODES)), np.repeat(self.flux[:, None], NODES, 1)]
        temperature = np.zeros((ORDERS, NODES))
        inner = np.empty((ORDERS, NODES))
        for n in range(ORDERS):
            inner[n], outer = np.split(linalg.lu_solve(factors, right[n], check_finite=False), 2)
            later = slice(1, ORDERS - n)
            right[n + 1 :, :NODES] -= h11[later] @ inner[n] + outer @ h21[later]
            right[n + 1 :, NODES:] -= q21[later] @ inner[n] + self.q22[later] @ outer
            temperature[n:] += h21[: ORDERS - n] @ inner[n] + self.h22[: ORDERS - n] @ outer
        moved = tilde * (offset / RADIAL).real
        sources = inner[:, :, None] * self.basis
        derivative = np.zeros((ORDERS, NODES, len(q)))
        for n in range(ORDERS):
            derivative[n:] += moved[: ORDERS - n] @ sources[n]
        return temperature, derivative

    def reconstruct(self, readings: np.ndarray) -> np.ndarray:
        """(node, 2) the wall behind (time, sensor) readings."""
        data = signal.resample(
            self.transform @ (readings - readings[self.before].mean(0)), NODES, axis=1
        )
        best, step, cost = np.r_[0.3, np.zeros(2 * DEGREE)], np.zeros(2 * DEGREE + 1), np.inf
        for k in range(ITERATIONS):
            while not 0.02 < (radius := self.basis @ (best + step)).min() <= radius.max() < 0.95:
                step /= 2
            temperature, derivative = self.solve(best + step)
            residual = (data - temperature).ravel()
            if not residual @ residual < cost:
                step /= 2
                continue
            best, cost, matrix = (
                best + step,
                residual @ residual,
                derivative.reshape(len(residual), -1),
            )
            normal = matrix.T @ matrix
            step = np.linalg.solve(
                normal + 1e-3 * normal[0, 0] * 0.9**k * np.eye(len(best)), matrix.T @ residual
            )
        return (self.basis @ best * RADIAL)[:, None].view(float)
