"""What a plate's result adds to the results folder: meshes, fields, a picture and a 3-D view."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from torchheat.errors import InputError
from torchheat.io.mesh_file import Mesh, Wall, encode_walls, read_walls
from torchheat.report.wording import Entry, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from torchheat.api.plate_result import PlateResult

# The view holds positions as 16-bit integers, which is finer than any screen.
_STEPS = 2**16 - 1


def walls_of(result: "PlateResult", row: int) -> list[Wall]:
    """A film's defects as arrays."""
    return [
        Wall(*(getattr(defect, part).detach().cpu().numpy() for part in Wall._fields))
        for defect in result.defects[row]
    ]


def boundary_file(result: "PlateResult", row: int) -> bytes | None:
    """The content of NAME.boundary.ply; None with no defect."""
    return encode_walls(walls) if (walls := walls_of(result, row)) else None


def extras(result: "PlateResult", row: int) -> Entry:
    """The fields that only a plate's entry of results.json has."""
    maps, origin = result.maps[row], result.origins[row]
    if maps is None:
        return {}
    height, width = (maps.cell * cells for cells in maps.contrast.shape)
    return {
        "plate": {"width": width, "height": height, "thickness": origin and origin.setup.thickness},
        "noise_unit": maps.unit,
        "unexplained": _unexplained(maps.unexplained.cpu().numpy(), maps.cell),
        "cavities": [{"kind": defect.kind, "cut": defect.cut} for defect in result.defects[row]],
    }


def draw(figure: "Figure", result: Any, row: int, truth: Sequence[Mesh] | None = None) -> None:
    """The picture's panels, with the true defects of a simulated film if they are given."""
    from torchheat.report.plate_picture import PlatePicture

    PlatePicture(result[row], walls_of(result, row), truth or ()).draw(figure)


def view(folder: Path, entry: Entry) -> str | None:
    """What plate_view.js draws, as JSON. It comes from the files, as a resumed run has no more."""
    try:
        walls = read_walls(folder / entry["boundary"])
    except InputError:  # the file was changed since it was written; the picture remains
        return None
    unit, plate = unit_of(entry), entry["plate"]
    starts = np.cumsum([0, *(len(wall.vertices) for wall in walls[:-1])])
    points = np.concatenate([wall.vertices for wall in walls]) / unit.size
    faces = np.concatenate([wall.faces + start for wall, start in zip(walls, starts, strict=True)])
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    index = "<u2" if len(points) <= _STEPS else "<u4"
    return json.dumps(
        {
            "unit": unit.symbol,
            "plate": [(plate[key] or 0) / unit.size for key in ("width", "height", "thickness")],
            "sure": entry["trusted"],
            "low": low.tolist(),
            "step": (span / _STEPS).tolist(),
            "points": _packed(((points - low) / np.where(span, span, 1) * _STEPS).round(), "<u2"),
            "seen": _packed(np.concatenate([wall.seen for wall in walls]), "u1"),
            "faces": _packed(faces, index),
            "wide": index == "<u4",
        }
    )


def _unexplained(cells: np.ndarray, cell: float) -> list[Entry]:
    """The centre and area of each patch of the face that the model does not explain."""
    if not cells.any():
        return []
    from scipy import ndimage

    labels, count = ndimage.label(cells, np.ones((3, 3)))
    centres = ndimage.center_of_mass(cells, labels, range(1, count + 1))
    patches = [
        {"centre": [(float(x) + 0.5) * cell, (float(y) + 0.5) * cell], "area": size * cell**2}
        for (y, x), size in zip(centres, np.bincount(labels.ravel())[1:].tolist(), strict=True)
    ]
    return sorted(patches, key=lambda patch: -patch["area"])


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
