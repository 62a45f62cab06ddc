"""The steel bar's record, with what happens to real logs."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import signal

import torchheat
from tests.samples import CASES, case, solved

BAR = case("steel-bar")
TIME = BAR.record.time


def random(*shape):
    return torch.from_numpy(np.random.default_rng(0).standard_normal(shape))


def swap(first, second):
    def edit(values):
        values[:, [first, second]] = values[:, [second, first]]

    return edit


def fitted(record):
    result = torchheat.reconstruct(BAR.setup, record)
    assert result.status == ("converged",), result.message
    assert BAR.error(result) <= 0.02
    return result


@pytest.mark.parametrize(
    ("edit", "words", "left_out"),
    [
        (lambda u: u[:, 4].fill_(21.3), "stuck, and left out: S05", [4]),
        (lambda u: u[300:, 4].fill_(u[300, 4]), "stuck, and left out: S05", [4]),
        (lambda u: u[:, 9].copy_(20 + 0.02 * random(641)), "Dead or stuck, and left out: S10", [9]),
        (lambda u: u[:, 3].mul_(0.9), "at odds with the rest: S04", [3]),
        (swap(3, 19), "S04 and S20 seem swapped", [3, 19]),
        (swap(4, 5), "S05 and S06 seem swapped", [4, 5]),
        (lambda u: u[100:200, 5].fill_(torch.nan), "for too long: S06", [5]),
        (lambda u: u[155:165, 5].fill_(torch.inf), "bridged in S06", []),
        *[
            (lambda u, row=row: u[row, 7].add_(40), "Spikes were left out of S08", [])
            for row in (0, 41, 160, 640)
        ],
    ],
)
@pytest.mark.slow
def test_a_faulty_sensor_is_named_and_left_out(edit, words, left_out):
    result = fitted(BAR.edited(edit))
    assert words in result.message[0]
    assert (~result.used[0]).nonzero().flatten().tolist() == left_out


@pytest.mark.parametrize(
    "keep",
    [
        TIME >= 0,
        TIME > 3,
        (TIME < 55) | (TIME > 70),
        (TIME < 100) | (TIME > 130),
        random(641) > -0.3,
        TIME % 5 == 0,
    ],
    ids=["no rows before", "late", "gap at the switch", "gap", "uneven", "coarse"],
)
def test_missing_rows_cost_little(keep):
    assert 0.7 < fitted(BAR.rows(keep)).misfit < 1.4


def filtered(values):
    clean = torchheat.load_record(CASES / "steel-bar" / "noise-free.csv", BAR.setup).temperature[0]
    values.copy_(
        clean + torch.from_numpy(signal.lfilter([0.3], [1, -0.7], 0.02 * random(641, 32), axis=0))
    )


@pytest.mark.parametrize(
    "edit",
    [
        filtered,
        lambda u: u.copy_(u.round(decimals=1)),
        lambda u: u[:, 3].add_(0.3 * random(641)),
        lambda u: u.masked_fill_(random(641, 32) > 1.8, torch.nan),
    ],
    ids=["filtered", "rounded to 0.1 K", "one noisy sensor", "empty cells"],
)
def test_other_noise_is_not_taken_for_a_poor_fit(edit):
    assert fitted(BAR.edited(edit)).used.all()


@pytest.mark.slow
def test_a_wrong_clock_is_pointed_out():
    result = torchheat.reconstruct(BAR.setup, replace(BAR.record, time=TIME + 20))
    assert result.status == ("poor_fit",)
    assert "seems to start at 20 s, not 0 s" in result.message[0]


@pytest.mark.parametrize("offset", [20.0, 3.21])
def test_the_start_is_found_between_stamped_rows(offset):
    keep = TIME % 1 == 0.5
    record = torchheat.Records(TIME[keep] + offset, BAR.record.temperature[:, keep], stamped=True)
    assert fitted(record).clock_shift.item() == pytest.approx(-offset, abs=0.02)


@pytest.mark.slow
def test_a_dense_log_is_averaged():
    result = fitted(torchheat.simulate(BAR.setup, BAR.truth, duration=300, step=0.002, noise=0.01))
    assert result.noise == pytest.approx(0.01, rel=0.05)
    assert result.message == solved("steel-bar").message
    assert result.fitted == ({},)


def write(path, header, columns, *, separator=",", encoding="utf-8"):
    lines = [header, *(separator.join(row) for row in zip(*columns, strict=True))]
    path.write_bytes("\r\n".join(lines).encode(encoding))


def as_fahrenheit_milliseconds(path):
    header = ";".join(["Time [ms]", *(f"{name.lower()} [°F]" for name in BAR.setup.sensor_names)])
    values = [
        [f"{1.8 * v + 32:.4f}".replace(".", ",") for v in column]
        for column in BAR.record.temperature[0].T.tolist()
    ]
    times = [f"{1000 * t:.0f}" for t in TIME.tolist()]
    write(path, f"Logger 4\r\n\r\n{header}", [times, *values], separator=";", encoding="cp1252")


def as_kelvin_stamps(path):
    stamps = np.datetime64("2025-03-04T23:58:00") + (1000 * TIME.numpy()).astype("timedelta64[ms]")
    header = "\t".join([*(f"{name} (K)" for name in reversed(BAR.setup.sensor_names)), "Timestamp"])
    values = [
        [f"{v + 273.15:.3f}" for v in column]
        for column in BAR.record.temperature[0].flip(1).T.tolist()
    ]
    write(path, header, [*values, stamps.astype(str)], separator="\t", encoding="utf-16")


def as_archive(path):
    with path.open("wb") as file:
        np.savez(file, time=TIME.numpy(), temperature=BAR.record.temperature[0].float().numpy())


@pytest.mark.parametrize(
    ("save", "name"),
    [(as_fahrenheit_milliseconds, "a.csv"), (as_kelvin_stamps, "a.txt"), (as_archive, "a.npz")],
)
def test_another_form_of_the_file_gives_the_same_boundary(save, name, tmp_path):
    save(tmp_path / name)
    assert (
        torchheat.shape_error(fitted(tmp_path / name).boundary, solved("steel-bar").boundary) < 1e-3
    )


def test_another_form_of_the_outline_gives_the_same_boundary():
    far = np.array([120.0, -35.0])
    listed = np.loadtxt(CASES / "steel-bar" / "outline.csv", delimiter=",", skiprows=1)
    outline = torchheat.Outline.from_points(
        np.roll(listed[random(400).numpy() > 0][::-1], 17, 0) + far
    )
    setup = replace(BAR.setup, outline=outline, sensors=1.01 * BAR.setup.sensors + far)
    moved = torchheat.reconstruct(setup, BAR.record).boundary - torch.from_numpy(far)
    assert torchheat.shape_error(moved, solved("steel-bar").boundary) < 1e-3


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (BAR.rows(TIME < 0), "ends at -0.5 s, and the heating starts at 0 s"),
        (BAR.rows(TIME < 3), "only 5 rows"),
        (replace(BAR.record, time=TIME / 1000), "only about 1.9 mm deep"),
        (BAR.edited(lambda u: u.fill_(torch.nan)), "no finite temperature"),
        (BAR.edited(lambda u: u.fill_(20)), "do not rise above their noise"),
        (BAR.edited(lambda u: u.copy_(0.02 * random(641, 32))), "do not rise above their noise"),
        (BAR.edited(lambda u: u[:, 2:].fill_(torch.nan)), "too few sensors are left"),
        (
            replace(BAR.edited(lambda u: u.copy_(random(641, 32))), stamped=True),
            "do not say when the heating starts",
        ),
    ],
)
def test_a_useless_record_ends_bad_input(record, reason):
    result = torchheat.reconstruct(BAR.setup, record)
    assert result.status == ("bad_input",)
    assert reason in result.message[0]


def test_a_lost_flux_gauge_is_named():
    setup, record, _ = case("measured-flux")
    flux = record.flux.clone()
    flux[0, 50:400, 2] = torch.nan
    assert (
        "flux of S03 is missing"
        in torchheat.reconstruct(setup, replace(record, flux=flux)).message[0]
    )


def test_a_measured_flux_may_jump_between_samples():
    heated = replace(BAR.setup, heaters=[torchheat.Heater(flux=2e4, on=0.1, off=60.4)])
    record = torchheat.simulate(heated, BAR.truth, duration=300, step=0.5, noise=0.02)
    time = record.time - 0.1
    flux = 2e4 * ((time > 0) & (time < 60.3))[None, :, None] + 100 * random(1, 641, 32)
    measured = replace(BAR.setup, heaters=(), start=0.0)
    result = torchheat.reconstruct(
        measured, torchheat.Records(time + 0.1, record.temperature, flux=flux)
    )
    assert result.status == ("converged",)
    assert BAR.error(result) < 0.045
