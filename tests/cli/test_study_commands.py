import json
from pathlib import Path

import pytest
from PIL import Image

# Radial errors in per cent, for examples 1, 2 and 3.
LIMITS = {
    ("gauss-newton", 0): (0.1, 0.2, 3),
    ("gauss-newton", 0.03): (3.5, 4, 10),
    ("paper", 0): (1.5, 3, 20),
}


def is_drawn(path):
    with Image.open(path) as image:
        return len(image.convert("RGB").getcolors()) > 20


@pytest.mark.slow
def test_paper_meets_its_limits(cli):
    assert cli("paper", "--out", "out").status == 0
    rows = json.loads(Path("out/paper.json").read_text())
    assert len(rows) == 18
    assert all(
        ("system" in row) == (row["method"] == "paper") and row["iterations"] > 0 for row in rows
    )
    for (method, noise), limits in LIMITS.items():
        for example, limit in enumerate(limits, 1):
            own = [
                row
                for row in rows
                if (row["method"], row["noise"], row["example"]) == (method, noise, example)
            ]
            assert 100 * min(row["radial_error"] for row in own) <= limit
    assert all(is_drawn(f"out/example{number}.png") for number in (1, 2, 3))
