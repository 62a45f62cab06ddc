"""What the reconstruction of a plate returns."""

from dataclasses import dataclass
from typing import Literal

from torch import Tensor

from torchheat.api.result import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Defect:
    """A defect's wall as a closed triangle mesh, in metres, with z the depth below the face.

    Attributes:
        kind: a "void" inside the plate, or a "pit" in its back face, which closes the mesh.
        vertices: (vertex, 3).
        faces: (face, 3) indices of vertices, anticlockwise from outside in right-handed x, y, z.
        sigma: (vertex,) standard deviation of the wall along its normal.
        seen: (vertex,) false where the film says little and the wall is mostly the prior's guess.
        cut: the defect reaches beyond the edge of the view.
    """

    kind: Literal["void", "pit"]
    vertices: Tensor
    faces: Tensor
    sigma: Tensor
    seen: Tensor
    cut: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class FaceMaps:
    """Images of the face. Cell (row, column) is at y, x = (index + 0.5) · cell; NaN is unknown.

    Attributes:
        cell: a cell's side in metres: the pixel, or a whole number of them for a fine film.
        contrast: (row, column) what the defects add to the sound plate's temperature at `time`.
        time: seconds after the start of the heating, when that contrast is clearest.
        unit: of `contrast` and of the result's `noise`: "K" or "counts".
        residual: (row, column) the local misfit, about 1 where the model explains the film.
        unexplained: (row, column) true where that misfit is more than noise would give.
        lamp: (row, column) the fitted pattern of the heating, over its mean.
    """

    cell: float
    contrast: Tensor
    time: float
    unit: Literal["K", "counts"]
    residual: Tensor
    unexplained: Tensor
    lamp: Tensor


@dataclass(frozen=True, eq=False, kw_only=True)
class PlateResult(Result):
    """One answer per film. The fields of `Result` keep their meaning, with these differences.

    `boundary` and `sigma` are of each defect's outline, seen from the face, and `area` is what it
    encloses. `centre` is (batch, cavity, 3). `min_wall` is the cover, the least depth. `gain` and
    `used` have no columns, and `heating_factor` is NaN, since a camera cannot tell it from the
    emissivity.

    Attributes:
        defects: for each film, its defects in the order of the cavity axis.
        maps: for each film, images of the face; None for "bad_input".
    """

    defects: tuple[tuple[Defect, ...], ...]
    maps: tuple[FaceMaps | None, ...]
