"""Time, memory and cover of one film, saved as CSV frames and at a real camera's resolution.

    python benchmarks/films.py [SETUP FILM.npz TRUTH.ply] [--repeat 6] [--forms npz csv ...]

By default the film is the demo's. A fine film repeats each pixel along both axes, and adds fresh
noise. The CSV frames hold no times, so the setup's `frame_rate` spaces them and the start of the
heating is found. Each form is reconstructed in a process of its own, with one thread; the time is
that process's, from the film's path to the result, and the memory is its peak.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchheat.demo import plate as demo

FORMS = ("npz", "csv", "fine-csv", "fine-npz")
NOISE = 0.03  # K, as in the film itself


def write(form: str, film: Path, folder: Path, repeat: int) -> Path:
    """Save the film in this form, a frame at a time where the form allows it."""
    if form == "npz":
        return film
    arrays, random = np.load(film), np.random.default_rng(0)
    frames = iter(arrays["temperature"])
    if repeat > 1:
        fine = (frame.repeat(repeat, 0).repeat(repeat, 1) for frame in frames)
        frames = (frame + NOISE * random.standard_normal(frame.shape, np.float32) for frame in fine)
    if form.endswith("npz"):
        np.savez(folder / "film.npz", time=arrays["time"], temperature=np.stack([*frames]))
        return folder / "film.npz"
    for number, frame in enumerate(frames):
        np.savetxt(folder / f"frame_{number}.csv", frame, fmt="%.2f", delimiter=",")
    return folder


def measure(setup: Path, source: Path, truth: Path, repeat: int, frame_rate: float) -> str:
    import torch

    import torchheat
    from torchheat.io.mesh_file import load_meshes

    torch.set_num_threads(1)
    plate = torchheat.load_setup(setup)
    plate = replace(plate, pixel=plate.pixel / repeat, frame_rate=frame_rate)
    start = time.process_time()
    result = torchheat.reconstruct(plate, source)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux counts in kB
    true = min(float(mesh.vertices[:, 2].min()) for mesh in load_meshes(truth))
    errors = ", ".join(f"{cover / true - 1:+.1%}" for cover in result.min_wall[0].tolist())
    return f"{result.status[0]} | {errors} | {seconds:.1f} s | {peak:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=[demo.SETUP, demo.FILM, demo.TRUTH])
    parser.add_argument("--repeat", type=int, default=6)
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    options = parser.parse_args()
    setup, film, truth = options.files
    frame_rate = 1 / float(np.diff(np.load(film)["time"]).mean())
    print("| Form | Status | Error of the cover | Time | Memory |\n|---|---|---|---|---|")
    for form in options.forms:
        repeat = options.repeat if form.startswith("fine") else 1
        spawn = multiprocessing.get_context("spawn")
        with tempfile.TemporaryDirectory() as folder, spawn.Pool(1) as pool:
            source = write(form, film, Path(folder), repeat)
            row = pool.apply(measure, (setup, source, truth, repeat, frame_rate))
        print(f"| {form} | {row} |", flush=True)


if __name__ == "__main__":
    main()
