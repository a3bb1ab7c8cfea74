"""The experiments of the FRAME and Julesz papers. The figures go to docs/images.

python benchmarks/papers.py [EXPERIMENT ...]
"""

import argparse
import itertools
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from common import IMAGES, save_sheet, timed
from matplotlib.figure import Figure
from scipy import ndimage, special
from skimage import data, draw, transform

import napari_frame as nf
from napari_frame.arrays.canvas import Canvas
from napari_frame.features import Histogram
from napari_frame.filters.bank import make_bank
from napari_frame.filters.responses import Filter
from napari_frame.hints import Array
from napari_frame.methods.gibbs.binned import Binned, Summary, bin_filters
from napari_frame.methods.gibbs.chain import Chain
from napari_frame.methods.gibbs.ensemble import Ensemble, Sampler
from napari_frame.methods.gibbs.julesz import sample_ensemble
from napari_frame.methods.gibbs.levels import LevelImage
from napari_frame.methods.gibbs.potentials import PotentialLearner
from napari_frame.progress import SILENT

#: The energy of the 2000 paper.
PUBLISHED = nf.JuleszSettings(emphasis=False, cumulative=False, sweeps=100)


def frame_sample(
    image: Array, shape: int, sweeps: int = 200, diffusion: float = 0, **bank: object
) -> Array:
    """Return a FRAME sample with every filter of a bank, and print its distance."""
    settings = nf.FrameSettings(
        bank=nf.BankSettings(**bank),
        criterion="none",
        learning_sweeps=sweeps,
        sweeps=sweeps,
        diffusion=diffusion,
    )
    with warnings.catch_warnings(action="ignore", category=nf.ConvergenceWarning):
        model = nf.learn(image, settings=settings, rng=0)
        sample = nf.synthesize(model, shape, rng=0)
    names = ", ".join(feature.name for feature in model.features)
    print(f"  {names}: mean L1 distance {np.mean(list(model.compare(sample).values())):.2f}")
    return sample


def designed_signal(histograms: Sequence[tuple[Sequence[int], Array]]) -> Array:
    """Return a signal of 8 levels whose responses to some filters follow designed histograms."""
    rng, statistics = np.random.default_rng(0), []
    for weights, counts in histograms:
        edges = np.arange(len(counts) + 1) - len(counts) / 2
        statistics.append(
            Binned(
                Filter("", np.array(weights, np.float32)), Histogram(edges, counts / counts.sum())
            )
        )
    chain = Chain(rng.integers(8, size=4096), 8, statistics)
    learner = PotentialLearner(statistics, [np.zeros(s.bins) for s in statistics], accelerated=True)
    for _ in range(400):
        chain.sweep(learner.steering, rng)
        learner.update(chain.shares(), [s.observed.shares for s in statistics])
    gaps = [s.histogram([LevelImage(chain.levels)]).distance(s.observed) for s in statistics]
    print("  designed:", *(f"{gap:.3f}" for gap in gaps))
    return chain.levels[:256]


def signals() -> None:
    """1998, section 5: pulses, sines, and histograms with equal variance but other shapes."""
    x, steps = np.arange(2048), np.abs(np.arange(-7, 8))
    pulses, comb = (x % 8 == 0) * 7, (np.arange(57) % 8 == 0) * 1.0
    peaked = np.select([steps == 0, steps == 4], [14.0, 1.0], 1e-3)
    bell = np.exp(-(steps**2) / (2 * (peaked @ steps**2 / peaked.sum())))
    curvature = np.select([np.abs(np.arange(-14, 15)) == n for n in (0, 4)], [6.0, 1.0], 1e-3)
    analyser = {"families": ["spectrum"], "gabor_scales": [8], "bins": 48}
    rows = {
        "pulses, observed": pulses[:256],
        "intensity": frame_sample(pulses, 256, families=["intensity"]),
        "intensity and a comb of 57": frame_sample(
            pulses, 256, 400, 2.0, families=["intensity"], kernels=[comb - comb.mean()]
        ),
        "spectrum analyser": frame_sample(pulses, 256, 400, 4.0, **analyser),
        "analyser and intensity": frame_sample(
            pulses, 256, **analyser | {"families": ["intensity", "spectrum"]}
        ),
        "Gaussian gradients": designed_signal([([-1, 1], bell)]),
        "peaked gradients, same variance": designed_signal([([-1, 1], peaked)]),
        "and a designed Laplacian": designed_signal([([-1, 1], peaked), ([1, -2, 1], curvature)]),
    }
    for period, families in [
        (16, ["spectrum"]),
        (32, ["spectrum"]),
        (32, ["intensity", "spectrum"]),
    ]:
        wave = np.sin(2 * np.pi * x / period)
        sample = frame_sample(
            wave, 1024, 600, 6.0, families=families, gabor_scales=[period], bins=64
        )
        power = np.abs(np.fft.rfft(sample - sample.mean())) ** 2
        near = np.abs(np.arange(len(power)) * period / 1024 - 1) <= 0.25
        print(f"  {power[near].sum() / power.sum():.0%} of the power is near the period")
        rows[f"sine of period {period}: {' and '.join(families)}"] = sample[:256]
    figure = Figure((9, 0.75 * len(rows)), layout="constrained")
    for axis, (title, signal) in zip(figure.subplots(len(rows)), rows.items(), strict=True):
        axis.plot(signal, drawstyle="steps-mid", linewidth=0.8)
        axis.set_title(title, fontsize=9, loc="left", pad=1)
        axis.set_axis_off()
    figure.savefig(IMAGES / "paper-signals.png", dpi=100)


def spots(shape: tuple[int, int], size: float, rng: np.random.Generator) -> Array:
    """Return dark spots on a light ground, as on a cheetah, with values from 1 to 6."""
    noise = rng.normal(size=shape)
    field = ndimage.gaussian_filter(noise, size) - ndimage.gaussian_filter(noise, 2 * size)
    return 6 - 5 * special.expit(4 * field / field.std() - 2)


def pursuit() -> None:
    """1997 and 1998: textures like their fur, mud and cheetah, after 1, 3 and 8 filters."""
    rng, rows = np.random.default_rng(0), []
    streaks = ndimage.gaussian_filter(rng.normal(size=(400, 400)), (5, 0.8))
    grain = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 0.7)
    puddles = ndimage.gaussian_filter(rng.normal(size=(256, 256)), (2, 3))
    examples = {
        "fur": transform.rotate(streaks, 30)[72:-72, 72:-72],
        "mud": grain + 3 * special.expit(6 * puddles / puddles.std() - 10),
        "cheetah": spots((256, 256), 2, rng) + grain,
        "gravel": data.gravel()[:256, :256],
    }
    published = nf.FrameSettings(bank=nf.BankSettings(), intensity_first=False)
    for name, image in examples.items():
        model = nf.learn(image, settings=published, rng=0)
        sample, features = nf.synthesize(model, 256, rng=0), model.features
        chosen = "; ".join(f"{feature.name} ({feature.gain:.2f})" for feature in features)
        print(f"  | {name} | {np.mean(list(model.compare(sample).values())):.3f} | {chosen} |")
        steps = {"1 filter": features[0].sample, "3 filters": features[2].sample}
        whole = {f"{name}, whole": image, "8 filters, whole": sample}
        rows.append({name: image[:96, :96], **steps, "8 filters": sample[:96, :96], **whole})
    save_sheet(rows, IMAGES / "paper-pursuit.png")


def scatter_textons(mask: Array, rng: np.random.Generator) -> Array:
    """Return copies of a texton at random places, where they overlap no other."""
    image, taken, side = np.zeros((256, 256)), np.zeros((256, 256), bool), len(mask)
    for row, column in rng.integers(256 - side, size=(3000, 2)):
        box = np.s_[row : row + side, column : column + side]
        if not taken[box].any():
            image[box], taken[box] = mask, True
    return image


def structures() -> None:
    """1997, figures 7 and 8: a fabric from spectrum analysers, and textons from their masks."""
    rng, (rows, columns) = np.random.default_rng(0), np.indices((128, 128))
    fabric = np.sin(2 * np.pi * rows / 12) + np.sin(2 * np.pi * columns / 12)
    fabric += 0.8 * ndimage.gaussian_filter(rng.normal(size=fabric.shape), 0.7)
    bank = {"laplacian_scales": [0.71], "gabor_scales": [12], "orientations": 2}
    sample = frame_sample(
        fabric, 96, 120, 3.0, families=["intensity", "laplacian", "spectrum"], **bank
    )
    pictures = {"fabric": fabric[:96, :96], "two analysers": sample}
    circle, cross = np.zeros((2, 9, 9))
    circle[draw.circle_perimeter(4, 4, 3)] = cross[4, 1:-1] = cross[1:-1, 4] = 1
    textons = {}
    for name, mask in {"circles": circle, "crosses": cross}.items():
        image = scatter_textons(mask, rng)
        sample = frame_sample(
            image, 128, 2000, 6.0, families=["intensity"], kernels=[mask - mask.mean()], bins=32
        )
        whole = ndimage.correlate(sample, mask) == mask.sum()
        print(f"  {whole.sum() * mask.sum() / sample.sum():.0%} of the ink is in whole {name}")
        textons |= {name: image[:128, :128], f"from the mask of the {name}": sample}
    save_sheet([pictures, textons], IMAGES / "paper-structures.png")


def _summaries(levels: Array, bank: Sequence[Filter]) -> list[Summary]:
    images = [LevelImage(levels, np.ones(levels.shape, bool))]
    return [Summary.fit([axis], "histogram", images) for axis in bin_filters(bank, images, 11, 8)]


def ensemble() -> None:
    """2000, section 4: 56 filters of up to 19 x 19 on 256 x 256, until each is within 1%."""
    image = data.grass()[:256, :256]
    levels = np.digitize(image, np.linspace(*np.quantile(image, [0.005, 0.995]), 9)[1:-1])
    small = nf.BankSettings(laplacian_scales=[0.71, 1, 2], gabor_scales=[2, 4, 6])
    wide = nf.BankSettings(families=["gabor-cosine"], gabor_scales=[8, 10])
    odd = nf.BankSettings(families=["gabor-sine"], gabor_scales=[8], orientations=4)
    bank = [item for part in (small, wide, odd) for item in make_bank(part, 2)]
    summaries, torus = _summaries(levels, bank), Canvas.blank(1, levels.shape)
    pictures = {"example": levels}
    for name, settings in {"as published": PUBLISHED, "defaults": nf.JuleszSettings()}.items():
        rng = np.random.default_rng(0)
        start, sweeps = rng.integers(8, size=levels.shape), 0
        for state in sample_ensemble(start, torus, 8, summaries, settings, rng, SILENT):
            sweeps, errors, pictures[name] = sweeps + 1, state.errors, state.levels
            if errors.max() < settings.epsilon:
                break
        worst = f"{errors.max():.2%} ({summaries[errors.argmax()].name})"
        print(f"  | {name} | {sweeps} | {(errors < 0.01).sum()} | {errors.mean():.2%} | {worst} |")
    save_sheet([pictures], IMAGES / "paper-ensemble.png", 3)


def bins() -> None:
    """2000, figures 11 and 12: pursuing single bins, on a sample of eight filters' ensemble."""
    gabors = [f"Gabor cosine 4, {angle}°" for angle in (30, 90, 150)]
    names = ["Intensity", "Gradient x", "Gradient y", "Laplacian 2", "Laplacian 4", *gabors]
    whole = nf.JuleszSettings(bank=nf.BankSettings(only=names, bins=11), criterion="none")
    rng = np.random.default_rng(0)
    example = spots((128, 128), 2, rng) + 0.3 * rng.normal(size=(128, 128))
    observed = nf.synthesize(nf.learn(example, settings=whole, rng=0), 128, rng=0)
    truth, pictures = nf.learn(observed, settings=whole, rng=0), {"observed": observed}
    for count in (10, 20, 34):
        pursuit = nf.PursuitSettings(max_features=count)
        settings = replace(whole, statistics="bins", criterion="entropy", pursuit=pursuit)
        model = nf.learn(observed, settings=settings, rng=0)
        pictures[f"{len(model.features)} bins"] = sample = nf.synthesize(model, 128, rng=0)
        print(f"  | {len(model.features)} | {np.mean(list(truth.compare(sample).values())):.3f} |")
    for name in names:
        numbers = (f.name.rpartition(" ")[2] for f in model.features if f.name.startswith(name))
        print(f"  {name}: bins", *sorted(map(int, numbers)))
    save_sheet([pictures], IMAGES / "paper-bins.png", 2.5)


def windows() -> None:
    """2000, figures 13 to 15: window Gibbs beside single-site Gibbs, on large spots."""
    levels, shape = np.rint(spots((256, 256), 3, np.random.default_rng(0))), (128, 128)
    families = ["intensity", "laplacian", "gabor-cosine"]
    bank = nf.BankSettings(
        families=families, laplacian_scales=[2, 4, 6], gabor_scales=[12], orientations=4
    )
    summaries = _summaries(levels, make_bank(bank, 2))
    figure, pictures = Figure((9, 3), layout="constrained"), {"example": levels[:128, :128]}
    error, travel = figure.subplots(1, 2)
    starts = {"noise": np.random.default_rng(1).integers(8, size=shape), "white": np.full(shape, 7)}
    samplers: dict[str, Sampler] = {
        "single-site": "single-site",
        "single-site, scaled": "single-site",
        "window": "window",
    }
    scaling = Ensemble(starts["white"], np.ones(shape, bool), 8, summaries, "window").emphases
    for (title, sampler), (name, start) in itertools.product(samplers.items(), starts.items()):
        rng, errors, steps = np.random.default_rng(0), [], []
        chain = Ensemble(start, np.ones(shape, bool), 8, summaries, sampler)
        if title != "single-site":  # The energy of window moves, so that only the moves differ.
            chain.emphases = scaling
        for temperature in np.geomspace(3, 0.3, 100):
            before = chain.image.copy()
            for batch in chain.batches(rng):
                chain.advance(batch, temperature, rng)
            errors.append(chain.distances().sum())
            steps.append(np.sqrt(np.mean((chain.image - before) ** 2)))
        label, moved = f"{title}, from {name}", chain.moved / chain.visited
        ends = f"{errors[9]:.2f} | {errors[-1]:.2f}"
        print(f"  | {label} | {ends} | {moved:.0%} | {np.mean(steps):.2f} |")
        error.semilogy(errors, label=label)
        travel.semilogy(steps)
        pictures[label] = chain.image
    error.set(xlabel="sweep", ylabel="summed L1 error")
    travel.set(xlabel="sweep", ylabel="levels moved in a sweep")
    error.legend()
    figure.savefig(IMAGES / "paper-window-curves.png", dpi=100)
    save_sheet([pictures], IMAGES / "paper-windows.png")


def main() -> None:
    experiments = {
        run.__name__: run for run in (signals, pursuit, structures, windows, bins, ensemble)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="EXPERIMENT", help=", ".join(experiments))
    for name in parser.parse_args().names or experiments:
        print(name)
        print(f"  {timed(experiments[name])[1]:.0f} s", flush=True)


if __name__ == "__main__":
    main()
