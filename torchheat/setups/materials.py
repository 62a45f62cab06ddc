"""Handbook values of common materials at room temperature.

They are the design values of EN 12524:2000, as Caleb Bell's library `ht` tabulates them. Each
stands for a family: alloy, heat treatment and moisture move a conductivity by tens of per cent.
"""

from typing import NamedTuple

# The relative standard deviation given to a number that comes from this table. It lets a plain
# steel of 35 to 65 W/(m K) lie within two of them.
HANDBOOK_SD = 0.15


class Material(NamedTuple):
    """W/(m K), kg/m³ and J/(kg K)."""

    conductivity: float
    density: float
    specific_heat: float


MATERIALS = {
    "carbon steel": Material(50.0, 7800.0, 450.0),
    "stainless steel": Material(17.0, 7900.0, 460.0),
    "cast iron": Material(50.0, 7500.0, 450.0),
    "aluminium": Material(160.0, 2800.0, 880.0),
    "copper": Material(380.0, 8900.0, 380.0),
    "brass": Material(120.0, 8400.0, 380.0),
    "bronze": Material(65.0, 8700.0, 380.0),
    "zinc": Material(110.0, 7200.0, 380.0),
    "concrete": Material(1.65, 2200.0, 1000.0),
    "granite": Material(2.8, 2600.0, 1000.0),
    "glass": Material(1.0, 2500.0, 750.0),
    "epoxy": Material(0.2, 1200.0, 1400.0),
    "nylon": Material(0.25, 1150.0, 1600.0),
    "pmma": Material(0.18, 1180.0, 1500.0),
    "pvc": Material(0.17, 1390.0, 900.0),
}
SYNONYMS = {
    **dict.fromkeys(("steel", "mild steel"), "carbon steel"),
    **dict.fromkeys(("aluminum", "aluminium alloy", "aluminum alloy"), "aluminium"),
    "stainless": "stainless steel",
    "polyamide": "nylon",
    "acrylic": "pmma",
}
