"""Clock and date stamps, and rows that repeat or are out of order."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.io.file_samples import (
    NAMES,
    TEMPERATURE,
    TIME,
    assert_clean,
    read,
    record_refusal,
    rows,
    text,
)

NOON = datetime(2025, 3, 4, 12, 59, 55)
MIDNIGHT = datetime(2025, 3, 4, 23, 59, 55)
NEW_YEAR = datetime(2024, 12, 31, 23, 59, 55)


def stamps(form, start, time=TIME):
    return [(start + timedelta(seconds=t)).strftime(form) for t in time - time[0]]


@pytest.mark.parametrize("start", [NOON, MIDNIGHT, NEW_YEAR], ids=str)
@pytest.mark.parametrize(
    "form",
    [
        "%H:%M:%S.%f",
        "%H:%M:%S,%f",
        "%I:%M:%S.%f %p",
        "%I:%M:%S.%f",
        "%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S.%f+01:00",
        "%Y/%m/%d %H:%M:%S:%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%a, %B %d, %Y %H:%M:%S.%f",
        "%Y%m%d_%H%M%S.%f",
        "%Y%m%d%H%M%S.%f",
    ],
)
def test_stamps_count_from_the_first_row(tmp_path, form, start):
    table = rows(header=["Timestamp", *NAMES], time=stamps(form, start))
    assert_clean(read(tmp_path, text(table, separator=";")), stamped=True)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("form", ["%d.%m.%Y", "%m/%d/%Y", "%Y-%m-%d"])
def test_date_and_time_in_two_columns(tmp_path, form, separator):
    time = np.r_[TIME[:12], TIME[12:] + 7200]  # a gap that the clock alone could not bridge
    cells = stamps(f"{form}{separator}%H:%M:%S.%f", MIDNIGHT - timedelta(hours=1), time)
    log = read(
        tmp_path, text(rows(header=["Date", "Time", *NAMES], time=cells), separator=separator)
    )
    np.testing.assert_allclose(log.time, time - time[0])


def test_a_date_column_of_serial_numbers(tmp_path):
    cells = [f"{45716 + (s < '12')},{s}" for s in stamps("%H:%M:%S.%f", MIDNIGHT)]
    table = rows(header=["Date", "Time", *NAMES], time=cells)
    assert_clean(read(tmp_path, table), stamped=True)
    table[5][0] = "7,23:59:57"
    assert record_refusal(tmp_path, table) == "line 6, column 'Date': '7' is not a date"


@pytest.mark.parametrize("scale", [1, 1e3, 1e6, 1e9])
def test_epoch_numbers(tmp_path, scale):
    time = [f"{(1_741_000_000 + t) * scale:.1f}" for t in TIME]
    assert_clean(read(tmp_path, rows(time=time)), stamped=True, tolerance=1e-6)


def test_serial_dates(tmp_path):
    log = read(tmp_path, rows(time=(45720.6 + TIME / 86400).tolist()))
    assert_clean(log, stamped=True)
    assert "serial dates" in log.notes[0]


def test_a_signed_duration_keeps_its_zero(tmp_path):
    time = [f"{'-' * int(t < 0)}00:00:{abs(t):04.1f}" for t in TIME]
    assert_clean(read(tmp_path, rows(time=time)))


@pytest.mark.parametrize(("unit", "step"), [("mm:ss", 1), ("hh:mm", 60)])
def test_the_header_settles_two_part_stamps(tmp_path, unit, step):
    table = rows(header=[f"Time [{unit}]", *NAMES], time=["10:58", "10:59", "11:00"])
    assert read(tmp_path, table).time.tolist() == [0, step, 2 * step]


def test_summer_time(tmp_path):
    time = [
        "2025-03-30 01:59:58",
        "2025-03-30 01:59:59",
        "2025-03-30 03:00:00",
        "2025-03-30 03:00:01",
    ]
    assert "summer time" in read(tmp_path, rows(time=time)).notes[0]
    zoned = [t + zone for t, zone in zip(time, ["+01:00"] * 2 + ["+02:00"] * 2, strict=True)]
    assert read(tmp_path, rows(time=zoned)).time.tolist() == [0, 1, 2, 3]


def test_a_missing_stamp_loses_only_its_row(tmp_path):
    time = stamps("%H:%M:%S.%f", NOON)
    time[3], time[7] = "", "#N/A"
    np.testing.assert_array_equal(read(tmp_path, rows(time=time)).time, np.delete(TIME + 2, [3, 7]))


@pytest.mark.parametrize("rate", [2, 4, 2.5])
@pytest.mark.parametrize("phase", [0, 0.5])
def test_whole_second_stamps_are_spread(tmp_path, rate, phase):
    time = np.arange(24) / rate
    log = read(tmp_path, rows(time=stamps("%H:%M:%S", NOON + timedelta(seconds=phase), time)))
    np.testing.assert_allclose(log.time, time, atol=1e-9 if rate != 2.5 else 0.1)
    assert (log.temperature == TEMPERATURE).all() and log.stamped
    assert "spread evenly" in log.notes[0]


def test_whole_second_stamps_with_a_gap(tmp_path):
    time = np.r_[0:11, 31:44] / 2
    log = read(tmp_path, rows(time=stamps("%H:%M:%S", NOON, time)))
    np.testing.assert_allclose(log.time, time, atol=1e-9)


def test_uneven_steps_and_gaps_are_kept(tmp_path):
    time = [0, 0.3, 0.35, 2, 900.125]
    assert read(tmp_path, rows(time=time)).time.tolist() == time


@pytest.mark.parametrize(
    "order",
    [
        [*range(6), 5, 5, *range(6, 24)],
        np.repeat(range(24), 2),
        [*range(16), *range(8, 24)],
        [*range(24), *range(24)],
        [*range(5), 6, 5, *range(7, 24)],
        [*range(5), 20, *range(5, 20), *range(21, 24)],
        np.random.default_rng(1).permutation(24),
    ],
    ids=["repeat", "all twice", "overlap", "pasted twice", "swap", "moved", "shuffled"],
)
def test_repeated_and_misplaced_rows(tmp_path, order):
    header, *body = rows()
    log = read(tmp_path, [header, *(body[i] for i in order)])
    assert_clean(log)
    assert log.notes


def test_different_rows_at_one_time_are_averaged(tmp_path):
    log = read(tmp_path, "time,S01,S02,S03\n0,1,1,1\n1,2,,\n1,4,5,\n2,1,1,1\n")
    np.testing.assert_array_equal(log.temperature[1], [3, 5, np.nan])
    assert log.notes == ("1 row with a repeated time averaged in.",)


REFUSED = [
    ([*range(14), *range(10)], "line 16: the time goes back by 13 s, as if the clock restarted"),
    ([*range(22), 0, 1], "line 24: the time goes back by 21 s"),
    ([*range(100, 112), *range(12)], "line 14: the time goes back by 111 s"),
    ([f"14:00:{s:02}" for s in range(12)] + [f"00:00:{s:02}" for s in range(12)], "restarted"),
    (["10:15:00"] * 24, "every row has the same time; save the time with more digits"),
    (["10:15", "10:16"], "line 2, column 'time': '10:15' may be hh:mm or mm:ss"),
    (["2025-03-04", "2025-03-05"], "'2025-03-04' has no time of day"),
    (["2025-03-04 10:15.5", "2025-03-04 10:16.5"], "has a date but no hour"),
    (["10:15:00", "10:15:01", "2025-03-04"], "is a date, but the first row has none"),
    (["10:15:00", "10:75:01", "10:15:02"], "line 3, column 'time': '10:75:01' is not a time"),
    (["10:15:00", "noon", "10:15:02"], "line 3, column 'time': 'noon' is not a time or a date"),
    (["2025-02-28 10:00:00", "2025-02-30 10:00:00"], "'2025-02-30 10:00:00' is not a valid date"),
    (["01/02/2025 10:00:00", "01/05/2025 10:00:00"], "may be day/month or month/day"),
]


@pytest.mark.parametrize(("time", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_refusals(tmp_path, time, message):
    assert message in record_refusal(tmp_path, rows(time=time))
