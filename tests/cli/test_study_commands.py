import json
from pathlib import Path

from PIL import Image

from torchheat.learned.specimen import synthetic

# Radial errors in per cent, for examples 1, 2 and 3.
LIMITS = {
    ("gauss-newton", 0): (0.1, 0.2, 3),
    ("gauss-newton", 0.03): (3.5, 4, 10),
    ("paper", 0): (1.5, 3, 20),
}


def is_drawn(path):
    with Image.open(path) as image:
        return len(image.convert("RGB").getcolors()) > 20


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


def test_compare_reports_the_shipped_network(cli, bar, put):
    ran = cli("compare", bar, "--like", put("a.csv"), "--out", "out", "--shapes", 30)
    assert ran.status == 0
    assert ran.out.count("network + iteration") == 6
    rows = json.loads(Path("out/compare.json").read_text())["rows"]
    circle, network, learned = rows[3:6]
    assert (network["family"], network["method"], round(network["noise"], 2)) == (
        "default",
        "network",
        0.02,
    )
    assert network["median_error"] <= 0.05
    assert network["forward_solves"] == 0 < learned["forward_solves"] < circle["forward_solves"]
    for circle, learned in zip(rows[9::3], rows[11::3], strict=True):
        assert learned["failures"] <= circle["failures"]
    assert is_drawn("out/errors.png")
    assert is_drawn("out/cost.png")


def test_train_writes_a_checkpoint_that_reconstruct_uses(cli, bar, put, monkeypatch):
    monkeypatch.setattr(synthetic, "_BLOCK", 256)
    record = put("a.csv")
    assert (
        cli(
            "train",
            bar,
            "--like",
            record,
            "--out",
            "net/a.safetensors",
            "--shapes",
            256,
            "--epochs",
            2,
        ).status
        == 0
    )
    assert is_drawn("net/a.safetensors.loss.png")
    assert (
        cli(
            "reconstruct",
            bar,
            record,
            "--checkpoint",
            "net/a.safetensors",
            "--no-plot",
            "--out",
            "out",
        ).status
        == 0
    )


def test_train_refuses_what_it_cannot_do(cli, bar, put):
    record = put("a.csv")
    assert "would be overwritten" in cli("train", bar, "--like", record, "--out", record).refusal()
    assert (
        "cannot write a file there"
        in cli("train", bar, "--like", record, "--out", bar.parent).refusal()
    )
    assert (
        "epochs: expected"
        in cli("train", bar, "--like", record, "--out", "a", "--epochs", 0).refusal()
    )
