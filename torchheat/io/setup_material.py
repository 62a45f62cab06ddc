"""A specimen's diffusivity and conductivity, from whichever keys state them."""

from typing import NamedTuple

from torchheat.errors import InputError
from torchheat.io.setup_keys import Specimen
from torchheat.io.tables.header import key
from torchheat.io.wording import nearest, quoted
from torchheat.setups.materials import HANDBOOK_SD, MATERIALS, SYNONYMS, Material

_AGREE = 0.1  # how far four numbers from different data sheets may differ from k = α ρ c


class Thermal(NamedTuple):
    """`uncertainty` has the defaults for what rests on a handbook's value."""

    diffusivity: float
    conductivity: float
    uncertainty: dict[str, float]


def thermal_of(specimen: Specimen) -> Thermal:
    """Stated numbers win over the material's."""
    diffusivity, conductivity = specimen.diffusivity, specimen.conductivity
    capacity = (specimen.density or 0) * (specimen.specific_heat or 0)
    if diffusivity and conductivity and capacity:
        implied = conductivity / capacity
        if abs(implied / diffusivity - 1) > _AGREE:
            raise InputError(
                f"diffusivity is {diffusivity:.3g} m^2/s, but conductivity, density and "
                f"specific_heat make it {implied:.3g}; correct or remove one"
            )
    if capacity and diffusivity:
        conductivity = conductivity or diffusivity * capacity
    if capacity and conductivity:
        diffusivity = diffusivity or conductivity / capacity
    doubts = {}
    if specimen.material is not None:
        material = _material(specimen.material)
        if not conductivity:
            # The temperatures go with the flux over the conductivity, so they share one doubt.
            conductivity, doubts["heating"] = material.conductivity, HANDBOOK_SD
        if not diffusivity:
            density = specimen.density or material.density
            diffusivity = (
                conductivity / density / (specimen.specific_heat or material.specific_heat)
            )
            doubts["diffusivity"] = HANDBOOK_SD
    if not conductivity:
        raise InputError("needs the key 'conductivity', or a 'material'")
    if not diffusivity:
        raise InputError(
            "needs the key 'diffusivity', or 'density' and 'specific_heat', or a 'material'"
        )
    return Thermal(diffusivity, conductivity, doubts)


def _material(name: str) -> Material:
    if material := MATERIALS.get(SYNONYMS.get(key(name), key(name))):
        return material
    close = nearest(name, [*MATERIALS, *SYNONYMS])
    advice = f"did you mean {close!r}?" if close else f"those known are {', '.join(MATERIALS)}."
    raise InputError(
        f"material: {quoted(name)} is unknown; {advice} For any other, give conductivity, density "
        "and specific_heat in its place"
    )
