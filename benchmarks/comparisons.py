"""Run tools on the same cases, and measure what they make.

Each comparison returns its table, and a row of titled pictures for each case. Results are
judged in 8 bits, as a viewer shows them, wherever the peers or the networks take nothing else.
"""

from collections.abc import Mapping
from functools import partial

import measures
import numpy as np
import perceptual
from cases import FRAME_HOLE, Halves, Hole, brodatz_task, erased
from common import timed
from images import to_8_bit
from peers import Tool
from tables import Table

import napari_frame as nf
from napari_frame.hints import Array

Sheet = list[dict[str, Array]]


def inpainting(cases: Mapping[str, Hole], tools: Mapping[str, Tool]) -> tuple[Table, Sheet]:
    """Return each tool's figures and fills. The seconds include learning, but not compilation."""
    table, sheet = Table(), []
    has_lpips = perceptual.LPIPS_WEIGHTS.check("lpips")
    for tool in tools.values():
        _fill(tool, next(iter(cases.values())))
    for case, hole in cases.items():
        truth, mask = to_8_bit(hole.truth, hole.truth), hole.mask
        sheet.append({case: truth, "damaged": erased(truth, mask)})
        for name, tool in tools.items():
            made, seconds = _fill(tool, hole)
            figures = {"lpips": perceptual.lpips(made, truth)} if has_lpips else {}
            figures |= {
                "rmse": measures.rmse(made, truth, mask),
                "swd": measures.sliced_wasserstein(made, truth, mask),
                "shapes": measures.shapes(made, truth, mask, truth, ~mask),
                "copied": measures.copied(made, truth, mask, truth, ~mask),
                "seconds": seconds,
            }
            table.add(case, name, figures)
            sheet[-1][name] = made
    return table, sheet


def prediction(cases: Mapping[str, Hole], tools: Mapping[str, Tool]) -> tuple[Table, Sheet]:
    """Return each tool's error in the image's own values, which is what a measurement inherits."""
    table, sheet = Table(), []
    for tool in tools.values():
        _fill(tool, next(iter(cases.values())))
    for case, (truth, mask) in cases.items():
        sheet.append({case: to_8_bit(truth, truth)})
        for name, tool in tools.items():
            reference = truth if tool.full_depth else to_8_bit(truth, truth)
            made, seconds = timed(partial(tool.run, erased(reference, mask), mask.copy()))
            table.add(
                case, name, {"rmse": measures.rmse(made, reference, mask), "seconds": seconds}
            )
            sheet[-1][name] = to_8_bit(made, truth)
    return table, sheet


def synthesis(cases: Mapping[str, Halves], tools: Mapping[str, Tool]) -> tuple[Table, Sheet]:
    """Return each tool's figures and new textures. The seconds are as for `inpainting`."""
    table, sheet = Table(), []
    has_dists = perceptual.DISTS_WEIGHTS.check("dists")
    for tool in tools.values():
        _synthesize(tool, next(iter(cases.values())).example)
    for case, halves in cases.items():
        example, held_out = (to_8_bit(half, halves.example) for half in halves)
        everywhere = np.ones(example.shape[:2], bool)
        sheet.append({case: example, "held out": held_out})
        for name, tool in tools.items():
            made, seconds = _synthesize(tool, halves.example)
            figures = {"dists": perceptual.dists(made, example)} if has_dists else {}
            figures |= {
                "swd": measures.sliced_wasserstein(made, example, everywhere),
                "shapes": measures.shapes(made, held_out, everywhere, example, everywhere),
                "copied": measures.copied(made, held_out, everywhere, example, everywhere),
                "borrowed": measures.borrowed(made, example),
                "seconds": seconds,
            }
            table.add(case, name, figures)
            sheet[-1][name] = made
    return table, sheet


def brodatz(images: Mapping[str, Array], seed: int = 0, count: int = 20) -> tuple[Table, Sheet]:
    """Return the MSSIM of both estimates over the holes of some frames, and the last fills."""
    table, sheet = Table(), []
    inside = np.ix_(FRAME_HOLE.any(axis=1), FRAME_HOLE.any(axis=0))
    for case, image in images.items():
        example, frames = brodatz_task(case, image, count, seed)
        model = nf.learn(example, rng=0)
        sheet.append({case: frames[-1], "damaged": erased(frames[-1], FRAME_HOLE)})
        for estimate in ("mean", "sample"):
            scores = []
            for number, truth in enumerate(frames):
                damaged = erased(truth, FRAME_HOLE)
                made = nf.inpaint(damaged, FRAME_HOLE, model=model, estimate=estimate, rng=number)
                scores.append(measures.mssim(made[inside], truth[inside]))
            table.add(case, estimate, {"mssim": float(np.mean(scores))})
            sheet[-1][estimate] = made
    return table, sheet


def _fill(tool: Tool, hole: Hole) -> tuple[Array, float]:
    """Return a fill in 8 bits, with the truth around it, and the seconds that it took."""
    truth, mask = hole
    result = to_8_bit(truth, truth).copy()
    damaged = erased(truth if tool.full_depth else result, mask)
    made, seconds = timed(partial(tool.run, damaged, mask.copy()))
    result[mask] = to_8_bit(made, truth)[mask]
    return result, seconds


def _synthesize(tool: Tool, example: Array) -> tuple[Array, float]:
    """Return a new texture in 8 bits, and the seconds that it took."""
    given = example if tool.full_depth else to_8_bit(example, example)
    made, seconds = timed(partial(tool.run, given.copy()))
    return to_8_bit(made, example), seconds
