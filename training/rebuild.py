"""Rebuild the shipped checkpoints: python training/rebuild.py [NAME ...]

All are trained on simulated data, with fixed seeds. Without names, all are rebuilt.
"""

import sys
from pathlib import Path

import torchheat
from torchheat import demo, laguerre
from torchheat.laguerre.examples import EXAMPLES, NOISE

FOLDER = Path(__file__).parents[1] / "checkpoints"
PAPER = {f"paper-{number}": example for number, example in EXAMPLES.items()}


def rebuild(name: str) -> None:
    out = FOLDER / f"{name}.safetensors"
    if name == "steel-bar":
        setup = torchheat.load_setup(demo.SETUP)
        like = torchheat.load_record(demo.RECORDS / "bore.csv", setup)
        account = torchheat.train(setup, like, out, progress=True)
    else:
        example = PAPER[name]
        account = laguerre.train(
            example.part,
            example.temperature,
            out,
            noise=NOISE,
            shapes=80_000,
            epochs=16,
            progress=True,
        )
    print(f"{name}: {account['seconds']:.0f} s, validation error {account['history'][-1][1]:.2%}")


if __name__ == "__main__":
    names = ["steel-bar", *PAPER]
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"unknown checkpoint {unknown.pop()}; there are {', '.join(names)}")
    for name in sys.argv[1:] or names:
        rebuild(name)
