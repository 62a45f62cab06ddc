"""Records in the forms that people have them in."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch

import torchheat
from tests.samples import CASES, case, solved
from torchheat import InputError, Records

BAR, FILE = case("steel-bar"), CASES / "steel-bar" / "record.csv"
TIME, TEMPERATURE = BAR.record.time.numpy(), BAR.record.temperature[0].numpy()


def assert_the_bar(result, rows):
    expected = solved("steel-bar").boundary.expand(len(rows), -1, -1, -1)
    torch.testing.assert_close(result.boundary[rows], expected, atol=1e-6, rtol=0)


def test_arrays_in_any_layout():
    fixed = np.broadcast_to(TEMPERATURE, (2, *TEMPERATURE.shape))
    given = [
        Records(TIME.tolist(), fixed),
        Records(TIME.astype(">f8"), TEMPERATURE[::-1].copy()[::-1]),
        (TIME, np.asfortranarray(TEMPERATURE)),
        np.loadtxt(FILE, delimiter=",", skiprows=1),
    ]
    result = torchheat.reconstruct(BAR.setup, given)
    assert result.names == tuple("01234")
    assert_the_bar(result, list(range(5)))
    assert_the_bar(torchheat.reconstruct(BAR.setup, (TIME, TEMPERATURE)), [0])


def test_data_frames_are_read_as_files_are():
    frame = pd.read_csv(FILE)
    by_time = frame.set_index("time").iloc[:, ::-1]
    result = torchheat.reconstruct(BAR.setup, [frame, frame.drop(columns="S07"), by_time])
    assert result.names == ("0", "1", "2")
    assert result.status[1] == "bad_input" and "S07" in result.message[1]
    assert_the_bar(result, [0, 2])
    assert_the_bar(torchheat.reconstruct(BAR.setup, frame), [0])
    assert_the_bar(torchheat.reconstruct(BAR.setup, Records(frame["time"], frame.iloc[:, 1:])), [0])


def test_an_array_keeps_its_precision_and_its_mask():
    masked = np.ma.masked_equal(np.array([[1, 2], [3, -999]]), -999)
    assert Records([0, 1], masked).temperature.isnan().tolist() == [[[False, False], [False, True]]]
    assert Records(TIME, TEMPERATURE.astype(np.float32)).temperature.dtype == torch.float32


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (TEMPERATURE, "a table of the time and 32 sensors"),
        ({"time": TIME}, "Records.* got a dict"),
        ([], "at least one"),
    ],
)
def test_what_is_no_record_is_refused(records, message):
    with pytest.raises(InputError, match=f"^records: expected {message}"):
        torchheat.reconstruct(BAR.setup, records)


def test_a_folder_gives_its_records_in_its_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("logs", "empty"):
        (tmp_path / folder).mkdir()
    for name in ("part10.csv", "part9.csv"):
        shutil.copy(FILE, tmp_path / "logs" / name)
    (tmp_path / "logs" / "bench.jpg").write_text("")
    with pytest.warns(UserWarning, match=r"^logs: skipped 'bench\.jpg'"):
        result = torchheat.reconstruct(BAR.setup, ["empty", "logs", (TIME, TEMPERATURE)])
    assert result.names == ("empty", "part9", "part10", "3")
    assert result.status[0] == "bad_input" and "holds no records" in result.message[0]
    assert_the_bar(result, [1, 2, 3])
    monkeypatch.chdir("empty")
    assert result.origins[2].record().names == ("part10",)
