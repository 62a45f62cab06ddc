"""Each of a folder's files is a record or is named as skipped."""

import subprocess
import sys

from tests.io.file_samples import CASES, NAMES, text, write
from tests.io.layouts import CLOCKED, ELAPSED
from torchheat.io.folders import sort_folder


def test_files_are_taken_by_their_name_or_their_content(tmp_path):
    records = {"a.lvm": "1", "b.tdms": "1", "c.out": ELAPSED["fluent"], "d.asc": text()}
    records |= {"e.log": CLOCKED["terminal log"], "T": ELAPSED["openfoam"]}
    skipped = {"b.tdms_index": "1", "photo.jpg": "1", "slurm-7.out": "epoch: 1\n" * 9}
    unlisted = dict.fromkeys(["a.png", "results.json", ".hidden", "sensors.csv"], "1")
    for name, content in (records | skipped | unlisted).items():
        write(tmp_path, content, name)
    (tmp_path / "old").mkdir()
    found, others = sort_folder(tmp_path, NAMES, [tmp_path / "sensors.csv"])
    assert [path.name for path in found] == list(records)
    assert {path.name: reason for path, reason in others} == {
        "b.tdms_index": "the index of a TDMS file",
        "old": "a folder",
        "photo.jpg": "a picture",
        "slurm-7.out": "no record was recognised in it",
    }


def test_a_folder_of_csv_needs_none_of_the_binary_formats_libraries():
    code = (
        "import sys, pathlib; from torchheat.io import folders;"
        "from torchheat.io.tables import log;"
        "folder = pathlib.Path(sys.argv[1]); folders.sort_folder(folder, ['S01'], []);"
        "log.read_log(folder / 'record.csv', ['S01']);"
        "print({'nptdms', 'h5py', 'scipy', 'pandas', 'python_calamine'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, CASES / "steel-bar"]
    assert subprocess.check_output(command, text=True) == "set()\n"
