"""A specimen and a Laguerre basis, given as tensors."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from torch import Tensor

from torchheat.checks import check_count, check_finite, check_positive, check_tensor
from torchheat.errors import InputError
from torchheat.section.forward.model import Model, Specimen
from torchheat.section.geometry import polygon
from torchheat.section.geometry.curve import Curve, angles, cross, interpolation
from torchheat.section.geometry.outline import Outline
from torchheat.section.geometry.walls import check_inside
from torchheat.series.kernel import Kernel

_LEAST_NODES = 12


@dataclass(frozen=True, eq=False)
class Part:
    """A solid's surface, with the operators that depend on it alone.

    Attributes:
        surface: (node, 2) the curve; data on the surface are given at these nodes.
        kappa: the basis's rate κ.
        order: the highest order N; series have N + 1 entries.
        diffusivity: α, so that γ² = κ / α.
    """

    surface: Tensor
    _: KW_ONLY
    kappa: float = 1.0
    order: int = 10
    diffusivity: float = 1.0

    def __post_init__(self) -> None:
        check_tensor("surface", self.surface, ("node", 2))
        check_positive("kappa", self.kappa)
        check_positive("diffusivity", self.diffusivity)
        check_count("order", self.order, 0, 30)
        _check_curves("surface", self.surface[None])

    @cached_property
    def _model(self) -> Model:
        points = self.surface.detach().cpu().double().numpy()
        outline, count = Outline(points[:, 0] + 1j * points[:, 1], 0.0, None), len(points)
        # Flux times speed is smoother than the flux, so that is what is interpolated.
        speeds = [np.abs(outline.sample(nodes, 1)) for nodes in (4 * count, count)]
        patterns = interpolation(count, angles(4 * count)) * np.divide.outer(*speeds[::-1]).T
        specimen = Specimen(outline, angles(count), patterns)
        gamma = (self.kappa / self.diffusivity) ** 0.5 * outline.radius
        kernel = Kernel(gamma, 0.0, self.order + 1)
        uniform = replace(specimen, patterns=np.ones((4, 1)))
        return Model(specimen, kernel, max(count, uniform.surface_nodes(kernel.wavenumber)))

    @cached_property
    def _held_model(self) -> Model:
        """With the temperature given on the surface, on twice the nodes."""
        count, model = len(self.surface), self._model
        patterns = interpolation(count, angles(2 * count))
        return Model(
            replace(model.specimen, patterns=patterns, held=True),
            model.kernel,
            max(2 * count, model.nodes),
        )


def model_of(part: Part, *, held: bool = False) -> Model:
    if not isinstance(part, Part):
        raise InputError(f"part: expected a Part, got a {type(part).__name__}")
    return part._held_model if held else part._model


def in_frame(part: Part, points: Tensor) -> Tensor:
    outline = model_of(part).specimen.outline
    return (points - points.new_tensor(outline.origin)) / outline.radius


def check_series(part: Part, name: str, series: Tensor, batch: int | str) -> None:
    model_of(part)
    check_tensor(name, series, (batch, part.order + 1, len(part.surface)), like=part.surface)


def checked_walls(part: Part, cavity: Tensor) -> Tensor:
    """(batch, 1, node, 2) in the solver's frame."""
    depth = model_of(part).specimen.depth
    check_tensor("cavity", cavity, ("batch", "node", 2), like=part.surface)
    _check_curves("cavity", cavity)
    walls = in_frame(part, cavity)[:, None]
    check_inside("cavity", depth, walls)
    return walls


def _check_curves(name: str, curves: Tensor) -> None:
    check_finite(name, curves)
    if curves.shape[1] < _LEAST_NODES or not len(curves):
        raise InputError(
            f"{name}: expected at least {_LEAST_NODES} nodes, got shape {tuple(curves.shape)}"
        )
    host = curves.detach().cpu().double()
    if (host - host.roll(1, 1) == 0).all(-1).any():
        raise InputError(f"{name}: expected distinct nodes; do not repeat the first at the end")
    for points in host.numpy():
        polygon.tidy(name, points)
    if (cross(host, Curve.through(host).velocity).sum(-1) <= 0).any():
        raise InputError(f"{name}: expected the nodes to run anticlockwise")
