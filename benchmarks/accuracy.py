"""Shape errors and error bars on simulated parts: python -m benchmarks.accuracy"""

from dataclasses import replace

import numpy as np

import torchheat
from benchmarks.parts import noisy, simulated, steel_bar
from tests.samples import CASES, case, coverage, solved


def main() -> None:
    print("case | status | error | misfit | solves | in the band")
    shares = []
    for name in sorted(folder.name for folder in CASES.iterdir() if folder.is_dir()):
        result, truth, error, share = solved(name), case(name).truth, "", ""
        if truth is not None:
            shares.append(coverage(result, truth))
            error, share = f"{case(name).error(result):.2%}", f"{shares[-1]:.0%}"
        print(
            name,
            result.status[0],
            error,
            f"{result.misfit.item():.2f}",
            result.iterations.item(),
            share,
            sep=" | ",
        )
    print(f"in the band, over all cases: {np.mean(shares):.1%}")
    rough = solved("rough-numbers")
    for name in ("diffusivity_factor", "heating_factor"):
        print(
            f"rough-numbers, {name}: {getattr(rough, name).item():.4f} ± "
            f"{getattr(rough, name + '_sd').item():.4f}"
        )

    setup, (clean, truth) = steel_bar(), simulated(1000)
    print("\nnoise | converged | median | 95th | worst | over 10 % | in the band")
    for noise in (0.005, 0.02, 0.1):
        result = torchheat.reconstruct(setup, noisy(clean, len(clean), noise=noise))
        errors = torchheat.shape_error(result.boundary, truth).numpy()
        spread = (f"{value:.1%}" for value in np.quantile(errors, [0.5, 0.95, 1]))
        counts = result.status.count("converged"), (errors > 0.1).sum()
        print(noise, counts[0], *spread, counts[1], f"{coverage(result, truth):.1%}", sep=" | ")
    for wall in ("fixed", "insulated"):
        sound = noisy(torchheat.simulate(setup, None, duration=300, step=0.5), 500)
        found = torchheat.reconstruct(replace(setup, wall=wall), sound).status.count("no_cavity")
        print(f"{wall} wall: {found} of 500 sound parts end no_cavity")
    bar = case("steel-bar")
    exact = torchheat.load_record(CASES / "steel-bar" / "noise-free.csv", bar.setup).temperature
    ours = torchheat.simulate(bar.setup, bar.truth, duration=300, step=0.5).temperature
    print(
        "simulate against finite elements: "
        f"{(ours - exact).abs().max() / exact.max():.1e} of the peak"
    )


if __name__ == "__main__":
    main()
