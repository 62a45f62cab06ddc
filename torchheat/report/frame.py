"""A `Result` as a pandas DataFrame."""

from typing import TYPE_CHECKING

from torchheat.report.entries import entries
from torchheat.report.summary import summary_table

if TYPE_CHECKING:
    from pandas import DataFrame

    from torchheat.api.result import Result

_TEXT = {
    *("record", "status", "sensors_left_out", "source", "message"),
    *("start", "bench", "verdict", "verdict_reason", "kind"),
}
_WHOLE = {"iterations": "int64", "cavity": "Int64"}


def frame_of(result: "Result") -> "DataFrame":
    """The rows and columns of summary.csv, with the exact text."""
    from pandas import DataFrame

    columns, rows = summary_table(entries(result))
    # A column of numbers stays one even if no record has a value for it.
    types = {name: _WHOLE.get(name, "float64") for name in columns if name not in _TEXT}
    return DataFrame(list(rows), columns=columns).astype(types)
