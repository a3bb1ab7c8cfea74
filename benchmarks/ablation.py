"""What pursuit gains: the default method with no filters, random ones and pursued ones."""

from collections.abc import Mapping, Sequence

import numpy as np
from cases import halves
from comparisons import Sheet
from images import grey, to_8_bit
from measures import sliced_wasserstein
from tables import Table

import napari_frame as nf
from napari_frame.hints import Array

#: Pursuit always begins with these.
BASIC = ("Intensity", "Gradient y", "Gradient x")
#: How many filters each variant has, and whether those after the basic ones are drawn at random.
VARIANTS = {
    "none": (0, False),
    "the first 3": (3, False),
    "8, random": (8, True),
    "8, pursued": (8, False),
    "24, random": (24, True),
    "24, pursued": (24, False),
}
#: More filters than the bank holds, so that a model takes them all.
WHOLE_BANK = nf.MultiscaleSettings(pursuit=nf.PursuitSettings(max_features=256))


def pursuit(images: Mapping[str, Array], seed: int = 0, runs: int = 2) -> tuple[Table, Sheet]:
    """Return each variant's figures on the images in grey, and the syntheses of each run.

    `bank` is the mean L1 distance of a synthesis from the example's histograms, over every filter
    of the bank.
    """
    images = {name: grey(to_8_bit(image, image)) for name, image in images.items()}
    table, sheet, rng = Table(), [], np.random.default_rng(seed)
    for case, (example, _) in halves(images).items():
        judge = nf.learn(example, settings=WHOLE_BANK, rng=0)
        names = sorted(feature.name for feature in judge.features)
        for run in range(runs):
            sheet.append({case: example})
            for variant, (count, at_random) in VARIANTS.items():
                bank = _random_bank(names, count, rng) if at_random else nf.BankSettings()
                limit = nf.PursuitSettings(max_features=count)
                settings = nf.MultiscaleSettings(bank=bank, pursuit=limit)
                model = nf.learn(example, settings=settings, rng=run)
                made = nf.synthesize(model, example.shape, rng=run)
                figures = {
                    "swd": sliced_wasserstein(made, example, np.ones(example.shape, bool)),
                    "bank": float(np.mean(list(judge.compare(made).values()))),
                }
                table.add(f"{case}/{run}", variant, figures)
                sheet[-1][variant] = made
    return table, sheet


def _random_bank(names: Sequence[str], count: int, rng: np.random.Generator) -> nf.BankSettings:
    """Return a bank of `count` filters: the basic ones, and others drawn from the names."""
    others = rng.permutation([name for name in names if name not in BASIC]).tolist()
    return nf.BankSettings(only=(*BASIC, *others[: count - len(BASIC)]))
