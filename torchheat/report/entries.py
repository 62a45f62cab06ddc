"""A `Result` as the plain values of results.json."""

import math
from typing import TYPE_CHECKING, Any

from torchheat.report.wording import Z95, Entry, trusted

if TYPE_CHECKING:
    from torchheat.api.result import Result
    from torchheat.setups.setup import Setup

_FIELDS = (
    *("iterations", "misfit", "noise", "depth_seen", "clock_shift", "used"),
    *("area", "area_sd", "centre", "centre_sd", "min_wall", "min_wall_sd"),
    *("diffusivity_factor", "diffusivity_factor_sd", "heating_factor", "heating_factor_sd"),
)


def entries(setup: "Setup", result: "Result") -> list[Entry]:
    """One entry a record, with None for each number that is not finite."""
    fields = _FIELDS + (("gain", "gain_sd") if setup.uncertainty.sensor_gain else ())
    # One conversion a field: indexing tensors record by record would cost more than the files.
    columns = [getattr(result, field).tolist() for field in fields]
    shapes = result.boundary.isfinite().flatten(2).all(2).tolist()
    return [
        _entry(setup, name, status, message, present, dict(zip(fields, row, strict=True)))
        for name, status, message, present, *row in zip(
            result.names, result.status, result.message, shapes, *columns, strict=True
        )
    ]


def _entry(
    setup: "Setup", name: str, status: str, message: str, present: list[bool], row: dict[str, Any]
) -> Entry:
    read = status != "bad_input"
    names = setup.sensor_names
    return {
        "record": name,
        "status": status,
        "trusted": trusted(status),
        "message": message,
        "iterations": row["iterations"],
        "misfit": _number(row["misfit"]),
        "cavities": [_cavity(row, index) for index, there in enumerate(present) if there],
        "noise": _number(row["noise"]),
        "depth_seen": _number(row["depth_seen"]),
        "clock_shift": _number(row["clock_shift"]),
        "sensors_left_out": (
            [name for name, used in zip(names, row["used"], strict=True) if not used]
            if read and not all(row["used"])
            else []
        ),
        "fitted": _fitted(setup, row) if read else {},
    }


def _cavity(row: dict[str, Any], index: int) -> Entry:
    area, area_sd = row["area"][index], row["area_sd"][index]
    centre, centre_sd = row["centre"][index], row["centre_sd"][index]
    wall, wall_sd = row["min_wall"][index], row["min_wall_sd"][index]
    return {
        "area": _number(area),
        "area_sd": _number(area_sd),
        "area_interval": _interval(area, area_sd, least=0.0),
        "centre": list(map(_number, centre)),
        "centre_sd": list(map(_number, centre_sd)),
        "centre_interval": list(map(_interval, centre, centre_sd)),
        "min_wall": _number(wall),
        "min_wall_sd": _number(wall_sd),
        "min_wall_interval": _interval(wall, wall_sd, least=0.0),
    }


def _fitted(setup: "Setup", row: dict[str, Any]) -> Entry:
    fitted: Entry = {}
    if setup.uncertainty.diffusivity:
        fitted["diffusivity"] = _scaled(setup.diffusivity, row, "diffusivity_factor")
    if setup.uncertainty.heating:
        fitted["heating"] = _scaled(_stated_flux(setup), row, "heating_factor")
    if setup.uncertainty.sensor_gain:
        fitted["gains"] = {
            name: {"value": _number(gain), "sd": _number(sd)}
            for name, gain, sd in zip(setup.sensor_names, row["gain"], row["gain_sd"], strict=True)
        }
    return fitted


def _stated_flux(setup: "Setup") -> float:
    """The largest flux that any heater is said to give; NaN where the flux was measured."""
    peaks = (
        heater.flux or heater.history[abs(heater.history[:, 1]).argmax(), 1]
        for heater in setup.heaters
    )
    return float(max(peaks, key=abs, default=math.nan))


def _scaled(stated: float, row: dict[str, Any], field: str) -> Entry:
    factor, sd = row[field], row[f"{field}_sd"]
    return {
        "value": _number(stated * factor),
        "sd": _number(abs(stated) * sd),
        "factor": _number(factor),
        "factor_sd": _number(sd),
    }


def _interval(value: float, sd: float, *, least: float = -math.inf) -> list[float] | None:
    if not math.isfinite(value + sd):
        return None
    return [max(value - Z95 * sd, least), value + Z95 * sd]


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
