"""A table that pairs setups with records."""

import shutil
from pathlib import Path

import pytest

import torchheat
from torchheat.errors import InputError
from torchheat.io.pair_table import read_pairs

CASES = Path(__file__).parents[1] / "cases"
CALL = ("reconstruct", "lot.csv", "--out", "out", "--no-plot")


@pytest.fixture
def calls(bar, put, tmp_path, monkeypatch):
    """A table of two good setups and two bad ones; and the records of each `reconstruct`."""
    shutil.copytree(CASES / "mould-block", tmp_path / "block")
    put("logs/a.csv"), put("logs/b.csv", "sound"), put("c.csv"), put("d.csv")
    (tmp_path / "broken.toml").write_text("[specimen]\nradius = -1\n")
    rows = ["setup.toml,logs", "block/setup.toml,block/record.csv", "broken.toml,c.csv"]
    (tmp_path / "lot.csv").write_text("\n".join(["setup,record", *rows, "absent.toml,d.csv"]))
    seen, solve = [], torchheat.reconstruct

    def spy(setups, paths, **options):
        seen.append([path.stem for path in paths])
        return solve(setups, paths, **options)

    monkeypatch.setattr(torchheat, "reconstruct", spy)
    return seen


@pytest.mark.slow
def test_a_mixed_lot_is_one_batch_and_a_bad_setup_fails_alone(cli, calls, results):
    assert cli(*CALL[:-1]).status == 1
    assert calls == [["a", "b", "record"]]
    found = results()
    statuses = [entry["status"] for entry in found.values()]
    assert statuses == ["converged", "no_cavity", "converged", "bad_input", "bad_input"]
    assert "broken.toml" in found["c"]["message"] and found["d"]["setup"] == "absent.toml"
    assert {path.stem for path in Path("out").glob("*.png")} == {"a", "b", "record"}
    cli("reconstruct", "block/setup.toml", "block/record.csv", "--out", "alone", "--no-plot")
    mixed, alone = (each["record"]["cavities"][0] for each in (found, results("alone")))
    assert mixed["area"] == pytest.approx(alone["area"], rel=1e-3)


def test_resume_solves_only_the_records_of_a_changed_setup(cli, calls, bar):
    cli(*CALL)
    cli(*CALL, "--resume")
    bar.write_text(bar.read_text().replace("45.0", "45.001"))
    cli(*CALL, "--resume")
    assert calls[1:] == [["a", "b"]]


def test_a_setup_that_the_solver_refuses_fails_alone(cli, calls, results, monkeypatch):
    solve = torchheat.reconstruct

    def choosy(setups, paths, **options):
        if any(path.stem == "record" for path in paths):
            raise InputError("made for other sensors")
        return solve(setups, paths, **options)

    monkeypatch.setattr(torchheat, "reconstruct", choosy)
    cli(*CALL)
    assert results()["a"]["status"] == "converged"
    assert results()["record"]["message"] == f"{Path('block/setup.toml')}: made for other sensors"


def test_one_record_may_be_tried_with_two_setups(cli, calls, bar, results):
    Path("other.toml").write_text(bar.read_text().replace("45.0", "45.001"))
    Path("lot.csv").write_text("setup,record\nsetup.toml,c.csv\nother.toml,c.csv\nother.toml,c.csv")
    cli(*CALL)
    cli(*CALL, "--resume")
    assert [entry["setup"] for entry in results().values()] == ["setup.toml", "other.toml"]
    assert calls == [["c", "c"]]


def test_a_wrong_option_is_still_a_wrong_call_and_the_table_is_an_input(cli, calls):
    assert "abacus" in cli(*CALL, "--device", "abacus").refusal()
    assert "absent.json" in cli(*CALL, "--bench", "absent.json").refusal()
    Path("lot.csv").rename("summary.csv")
    assert "would be overwritten" in cli("reconstruct", "summary.csv", "--out", ".").refusal()
    assert "RECORD" in cli("reconstruct", "setup.toml", "--out", "out").refusal()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("setup,record\na.toml,logs/é 1.csv\n", "utf-8-sig"),
        ("sep=;\r\nPart;Record ; Setup\r\n7;logs\\é 1.csv; a.toml\r\n;;\r\n", "cp1252"),
        ('# lot 5\n"setup"\t"record"\n\n"a.toml"\t"logs/é 1.csv"\n# end', "utf-16"),
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "lot.csv").write_bytes(text.encode(encoding))
    assert read_pairs(tmp_path / "lot.csv") == [(tmp_path / "a.toml", tmp_path / "logs/é 1.csv")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,S01\n0,1\n", "the columns `setup` and `record`"),
        ("setup,record\n", "lists no records"),
        ("setup,record\na.toml\n", "line 2 names no record"),
        ('setup,record\na.toml,"b.csv\n', "cannot be read"),
        ("setup,record,record\na,b,c\n", "two columns"),
    ],
)
def test_a_table_that_cannot_be_read_names_the_cause(tmp_path, text, cause):
    (tmp_path / "lot.csv").write_text(text)
    with pytest.raises(InputError, match=f"lot.csv: .*{cause}"):
        read_pairs(tmp_path / "lot.csv")
