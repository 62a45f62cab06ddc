"""The forward model: the temperature of a part with cavities, as Laguerre series.

In units of the part's radius, the rise u of the temperature solves

    Δu = γ² (1 + θz) / (1 − z) u      between the surface and the cavities,
    ∂u/∂ν + loss · u = flux           on the surface, ν pointing out of the part,
    u = 0, or ∂u/∂ν = cooling · u     on a cavity's wall, ν pointing out of the cavity,

where γ² = κ / diffusivity, and flux, loss and cooling are divided by the conductivity.

A wall that touches the surface, another wall or itself is invalid, and its values mean nothing.
"""
