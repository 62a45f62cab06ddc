"""A bracket with no symmetry, exactly, and setups around a drawing of it."""

import io

import ezdxf
import numpy as np

from tests.io.file_samples import write
from torchheat.setups.loops import as_complex, nearest_edges

# In mm: along the bottom, a quarter circle of radius 20 up to the right side, then straight edges.
CORNERS = [0, 80, 100 + 20j, 100 + 50j, 30 + 70j, 40j]
ARC_CENTRE = 80 + 20j
BORE, BORE_RADIUS = 45 + 30j, 12


def bracket(count=200):
    """Complex points along it in mm, `count` to an edge."""
    share = np.arange(count) / count
    edges = [a + (b - a) * share for a, b in zip(CORNERS, np.roll(CORNERS, -1), strict=True)]
    edges[1] = ARC_CENTRE - 20j * np.exp(0.5j * np.pi * share)
    return np.concatenate(edges)


def circle(centre=BORE, radius=BORE_RADIUS, count=720):
    return centre + radius * np.exp(2j * np.pi * np.arange(count) / count)


def apart(found, true):
    """The largest distance between two loops, taken both ways."""
    found = as_complex(found) if found.ndim == 2 else found
    return max(nearest_edges(found, true)[0].max(), nearest_edges(true, found)[0].max())


def xy(point):
    return complex(point).real, complex(point).imag


def dxf(draw, units=4, version="R2010", binary=False):
    """The bytes of a file in whose model space `draw` has drawn."""
    document = ezdxf.new(version, setup=["linetypes"])
    if version != "R12":
        document.units = units
    draw(document.modelspace())
    stream = io.BytesIO() if binary else io.StringIO()
    document.write(stream, fmt="bin" if binary else "asc")
    return stream.getvalue() if binary else stream.getvalue().encode()


def polyline(space, **attributes):
    bulges = [0, np.tan(np.pi / 8), 0, 0, 0, 0]
    rows = [(*xy(corner), bulge) for corner, bulge in zip(CORNERS, bulges, strict=True)]
    return space.add_lwpolyline(rows, format="xyb", close=True, dxfattribs=attributes)


def with_bore(space):
    polyline(space)
    space.add_circle(xy(BORE), BORE_RADIUS)


def table(points, header="x [mm],y [mm]"):
    return header + "\n" + "".join(f"{p.real:.9g},{p.imag:.9g}\n" for p in points)


def setup_file(
    folder, drawing, name="part.dxf", *, sensors=None, unit=" [mm]", specimen="", more=""
):
    """The path of a setup with this outline. `sensors` are complex, by default on the bracket."""
    sensors = bracket()[70::133] if sensors is None else sensors
    rows = "".join(f"S{i},{p.real:.9g},{p.imag:.9g}\n" for i, p in enumerate(sensors))
    write(folder, f"name,x{unit},y{unit}\n{rows}", "sensors.csv")
    write(folder, drawing, name)
    text = (
        f'[specimen]\noutline = "{name}"\ndiffusivity = 1.2e-5\nconductivity = 45\n{specimen}\n'
        f'[sensors]\npositions = "sensors.csv"\n[[heater]]\nflux = 2e4\noff = 60\n{more}'
    )
    return write(folder, text, "setup.toml")
