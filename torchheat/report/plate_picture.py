"""The panels of a plate's NAME.png: the contrast with the outlines, depths, misfit and sections."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from torchheat.io.mesh_file import Mesh, Wall
from torchheat.report import plate_cuts as cuts
from torchheat.report import plate_maps as maps
from torchheat.report.figures import DPI, INK, MUTED, SURE, UNSURE, WHITE, axes_at
from torchheat.report.units import length_unit
from torchheat.report.wording import trusted

# The layout is fixed: report.css cuts its thumbnails from the contrast's place in it.
_CONTRAST = (75, 130, 420, 385)
_UPPER = ((615, 130, 205, 160), (925, 130, 205, 160))
_ALONE = ((615, 130, 205, 385), (925, 130, 205, 385))
_CUTS, _CUT_GAP, _LEGEND_AT = (615, 350, 555, 140), 45, (890, 535)
_MOST_CUTS = 3
# A section passes through the middle of the part of the roof that is within this share of the
# defect's height from its top. The top alone may be anywhere on a flat roof.
_NEAR_TOP = 0.1
# The contrast's colours reach at least this many times the noise, so that a sound plate is pale.
_SOUND_SCALE = 5
# Shares of the view: the height that a defect's name takes, and half its greatest width.
_NAME_ROOM, _EDGE = 0.07, 0.2
_HALO = [withStroke(linewidth=2.8, foreground=WHITE)]


class PlatePicture:
    """One film's result, with all lengths in the unit that suits its view."""

    def __init__(self, one: Any, walls: Sequence[Wall], truth: Sequence[Mesh]) -> None:
        self.one, self.maps, self.sure = one, one.maps[0], trusted(one.status[0])
        self.unit = length_unit(self.maps.cell * max(self.maps.contrast.shape))
        size = self.unit.size
        self.cell, self.thickness = self.maps.cell / size, one.origins[0].setup.thickness / size
        self.walls = [w._replace(vertices=w.vertices / size, sigma=w.sigma / size) for w in walls]
        self.truth = [
            Wall(_array(vertices) / size, _array(faces), *np.zeros((2, len(vertices))))
            for vertices, faces in truth
        ]

    def draw(self, figure: Figure) -> None:
        face = self._contrast(figure)
        first, second = _UPPER if self.walls else _ALONE
        if self.walls:
            maps.draw_depths(figure, first, self.walls, self.unit)
            self._outlines(face)
            self._sections(figure, face)
        else:
            lamp = _array(self.maps.lamp)
            maps.draw_image(figure, first, lamp, self.cell, "Lamp, over its mean", cmap="cividis")
        misfit, unexplained = _array(self.maps.residual), _array(self.maps.unexplained)
        maps.draw_misfit(figure, second, misfit, unexplained, self.cell)

    def _contrast(self, figure: Figure) -> Axes:
        contrast = _array(self.maps.contrast)
        reach = max(
            *abs(maps.ends_of(contrast)), _SOUND_SCALE * np.nan_to_num(float(self.one.noise[0]))
        )
        title = f"Contrast ({self.maps.unit}), {self.maps.time:.5g} s after the lamp came on"
        axes = maps.draw_image(
            figure, _CONTRAST, contrast, self.cell, title, cmap="RdBu_r", vmin=-reach, vmax=reach
        )
        axes.set(xlabel=self.unit.titled("x"), ylabel=self.unit.titled("y"))
        return axes

    def _outlines(self, axes: Axes) -> None:
        colour = SURE if self.sure else UNSURE
        outlines = _array(self.one.boundary[0]) / self.unit.size
        for number, (defect, outline) in enumerate(
            zip(self.one.defects[0], outlines, strict=False), 1
        ):
            x, y = np.vstack([outline, outline[:1]]).T
            axes.plot(x, y, color=colour, lw=1.4, ls="-" if self.sure else "--", path_effects=_HALO)
            name = f"{defect.kind}{f' {number}' * (len(self.walls) > 1)}{'' if self.sure else '?'}"
            # Above the outline, or below it where that is out of view.
            above = y.min() > _NAME_ROOM * axes.get_ylim()[0]
            across = x.mean() / axes.get_xlim()[1]
            axes.annotate(
                name + ", cut by the edge" * defect.cut,
                (np.clip(x.mean(), *axes.get_xlim()), y.min() if above else y.max()),
                xytext=(0, 4 if above else -4),
                textcoords="offset points",
                ha="left" if across < _EDGE else "right" if across > 1 - _EDGE else "center",
                va="bottom" if above else "top",
                color=colour,
                fontweight="bold",
                path_effects=_HALO,
            )

    def _sections(self, figure: Figure, face: Axes) -> None:
        """Both ways through a lone defect; of several, along the length of the shallowest ones."""
        order = sorted(range(len(self.walls)), key=lambda n: self.walls[n].vertices[:, 2].min())
        lengthwise = [int(np.ptp(wall.vertices[:, :2], axis=0).argmax()) for wall in self.walls]
        planes = [(number, lengthwise[number]) for number in sorted(order[:_MOST_CUTS])]
        planes = planes if len(planes) > 1 else [(0, 0), (0, 1)]
        left, top, width, height = _CUTS
        step = (width + _CUT_GAP) / len(planes)
        keys: list[Artist] = []
        for place, (number, along) in enumerate(planes):
            axes = axes_at(figure, left + place * step, top, step - _CUT_GAP, height)
            keys += self._section(axes, face, number, along)
            if not place:
                axes.set_ylabel(self.unit.titled("depth"))
        named = {key.get_label(): key for key in keys}
        across, down = figure.get_size_inches() * DPI
        figure.legend(
            handles=[*named.values()],
            loc="upper center",
            bbox_to_anchor=(_LEGEND_AT[0] / across, 1 - _LEGEND_AT[1] / down),
            ncols=len(named),
        )

    def _section(self, axes: Axes, face: Axes, number: int, along: int) -> list[Artist]:
        wall = self.walls[number]
        depth = wall.vertices[:, 2]
        at = wall.vertices[depth <= depth.min() + _NEAR_TOP * np.ptp(depth), 1 - along].mean()
        cuts.draw_plate(axes, wall, along, self.thickness)
        curves = [curve for each in self.walls for curve in cuts.cut_through(each, along, at)]
        keys = cuts.draw_walls(axes, curves, self.thickness, sure=self.sure)
        true = [curve for each in self.truth for curve in cuts.cut_through(each, along, at)]
        name = f"{number + 1}: at" if len(self.walls) > 1 else "Section at"
        axes.set_title(self.unit.after(f"{name} {'yx'[along]} = {at:.3g}"), color=INK)
        axes.set_xlabel(self.unit.titled("xy"[along]), labelpad=1)
        trace = (axes.get_xlim(), (at, at))
        face.plot(*trace[:: 1 - 2 * along], color=MUTED, lw=0.7, dashes=(6, 2, 1, 2))
        return keys + cuts.draw_truth(axes, true)


def _array(tensor: Any) -> np.ndarray:
    return np.asarray(tensor.detach().cpu())
