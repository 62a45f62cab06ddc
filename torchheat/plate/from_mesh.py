"""A wall from a closed triangle mesh, by casting rays from its middle."""

import numpy as np

from torchheat.errors import InputError
from torchheat.plate.harmonics import directions, gauss_rings, harmonics

_TOUCHING = 1e-4  # of the thickness: a file's rounding must not lift a pit off the back face
_SMOOTH = 0.95  # the cosine between a facet's normal and its corners', if it samples a curved wall
_ON_AN_EDGE = 1e-9  # a ray along an edge must not slip between its two facets
_FOLDED = 0.02  # of the radius: two crossings further apart are different parts of the wall
_PAIRS = 2**21  # of rays and facets at a time, to bound the memory


def harmonics_of(
    vertices: np.ndarray, faces: np.ndarray, thickness: float, degree: int
) -> tuple[np.ndarray, bool]:
    """The coefficients (harmonic, 3) of a mesh's wall, and whether it is a pit."""
    if vertices[:, 2].min() <= 0 or vertices[:, 2].min() >= thickness * (1 - _TOUCHING):
        raise InputError("it must lie below the face, at z > 0, and above the back face")
    behind = vertices[:, 2] >= thickness * (1 - _TOUCHING)
    pit, faces = bool(behind.any()), faces[~behind[faces].all(1)]
    centre, axes = _frame(vertices[faces], thickness if pit else None)
    local = (vertices - centre) @ np.linalg.inv(axes)
    polar, azimuth, weight = gauss_rings(2 * degree, False)
    rays = directions(polar, azimuth)
    found = _cast(local, faces, rays[: degree * (2 - pit)].reshape(-1, 3))
    found = found.reshape(-1, len(azimuth), 3)
    if pit:
        found = np.concatenate([found, found[::-1] * [1, 1, -1]])
    points = (found @ axes + centre) * weight[..., None]
    return np.tensordot(harmonics(degree, polar, azimuth)[0], points, ((0, 1), (0, 1))), pit


def _frame(corners: np.ndarray, back: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The middle, and the symmetric map from a ball to an ellipsoid like the surface."""
    area = np.linalg.norm(_normals(corners), axis=1).repeat(3)
    points = corners.reshape(-1, 3)
    if not area.sum() > 0:
        raise InputError("its triangles have no area")
    if back is not None:
        points, area = np.r_[points, points * [1, 1, -1] + [0, 0, 2 * back]], np.r_[area, area]
    sizes, axes = np.linalg.eigh(np.cov(points.T, aweights=area))
    if sizes[0] <= _ON_AN_EDGE * sizes[-1]:
        raise InputError("it is flat, and encloses nothing")
    return np.average(points, 0, area), axes * np.sqrt(sizes) @ axes.T


def _normals(corners: np.ndarray) -> np.ndarray:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _cast(vertices: np.ndarray, faces: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Where rays from the origin meet the wall."""
    volume = np.linalg.det(vertices[faces])
    faces, volume = (part[abs(volume) > _ON_AN_EDGE**2] for part in (faces, volume))
    corners = vertices[faces]
    inverse = np.linalg.inv(corners).transpose(2, 1, 0)
    hits = []
    for some in np.array_split(rays, 1 + len(rays) * len(faces) // _PAIRS):
        shares = some @ inverse
        met, nearness = shares.min(0) > -_ON_AN_EDGE, shares.sum(0)
        first, last = np.where(met, nearness, 0), np.where(met, nearness, np.inf)
        if not met.any(1).all() or (first.max(1) > (1 + _FOLDED) * last.min(1)).any():
            raise InputError("it must be closed, and all of its wall visible from its middle")
        hits.append(first.argmax(1))
    hit = np.concatenate(hits)
    shares = np.einsum("rx,kxr->rk", rays, inverse[..., hit])
    shares /= shares.sum(1, keepdims=True)
    points = np.einsum("rk,rkx->rx", shares, corners[hit])
    # Facets cut inside the curved wall that they sample. Half-way to the corners' tangent planes
    # is back on it, to second order. Facets at an edge are meant as they are.
    facet = _normals(corners) * np.sign(volume)[:, None]
    normal = np.zeros_like(vertices)
    np.add.at(normal, faces, facet[:, None])
    normal = normal[faces[hit]] / np.linalg.norm(normal[faces[hit]], axis=-1, keepdims=True)
    own = facet[hit] / np.linalg.norm(facet[hit], axis=-1, keepdims=True)
    smooth = np.einsum("rkx,rx->rk", normal, own).min(1) > _SMOOTH
    below = ((corners[hit] - points[:, None]) * normal).sum(-1)
    return points + np.einsum("rk,rkx->rx", shares * below * smooth[:, None] / 2, normal)
