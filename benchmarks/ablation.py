"""What pursuit gains: three kinds of model, each with random filters and with pursued ones."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from cases import halves
from comparisons import Sheet
from images import grey, to_8_bit
from measures import sliced_wasserstein
from tables import Table

import napari_frame as nf
from napari_frame.hints import Array

FIXED = nf.BankSettings().families
WIDE = (*FIXED, "rectified", "learnt", "far-pairs")
#: The default method always begins with these. FRAME begins with the first.
BASIC = ("Intensity", "Gradient y", "Gradient x")
COUNT = 8
#: FRAME is slow, so its examples are cut to this side.
FRAME_SIDE = 128


def pursuit(images: Mapping[str, Array], seed: int = 0, runs: int = 5) -> tuple[Table, Sheet]:
    """Return each variant's figures on the images in grey, and the syntheses of the first run.

    The measure is a distance between whole patches, which no variant optimises.
    """
    images = {name: grey(to_8_bit(image, image)) for name, image in images.items()}
    table, sheet, rng = Table(), [], np.random.default_rng(seed)
    warnings.simplefilter("ignore", nf.ConvergenceWarning)
    for case, (half, _) in halves(images).items():
        whole_bank = nf.MultiscaleSettings(pursuit=nf.PursuitSettings(max_features=256))
        names = sorted(f.name for f in nf.learn(half, settings=whole_bank, rng=0).features)
        sheet.append({case: half})
        for run in range(runs):
            drawn = rng.permutation([name for name in names if name not in BASIC]).tolist()
            for variant, settings in _variants(drawn):
                side = FRAME_SIDE if isinstance(settings, nf.FrameSettings) else None
                example = half[:side, :side]
                model = nf.learn(example, settings=settings, rng=run)
                result = nf.synthesize(model, example.shape, rng=run)
                distance = sliced_wasserstein(result, example, np.ones(example.shape, bool))
                table.add(f"{case}/{run}", variant, {"swd": distance})
                sheet[-1].setdefault(variant, result)
    return table, sheet


def _variants(drawn: list[str]) -> Iterator[tuple[str, nf.MultiscaleSettings | nf.FrameSettings]]:
    """Yield the name and the settings of each variant, given filters' names in a random order."""
    limit = nf.PursuitSettings(max_features=COUNT)
    random = nf.BankSettings(only=(*BASIC, *drawn)[:COUNT])
    for kind, keep_pixels in {"pixels": True, "no pixels": False}.items():
        settings = nf.MultiscaleSettings(pursuit=limit, keep_pixels=keep_pixels)
        yield f"{kind}, random", replace(settings, bank=random)
        yield f"{kind}, pursued", replace(settings, bank=nf.BankSettings(families=WIDE))
    random = nf.BankSettings(only=(BASIC[0], *drawn)[:COUNT])
    yield "frame, random", nf.FrameSettings(bank=random, criterion="none")
    yield "frame, fixed bank", nf.FrameSettings(bank=nf.BankSettings(families=FIXED))
    yield "frame, learnt too", nf.FrameSettings()
