"""napari-frame with its defaults and its peers, behind one signature for each job."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from images import channel_axis
from optional import Requirement
from PIL import Image
from skimage.restoration import inpaint_biharmonic

import napari_frame as nf
from napari_frame.hints import Array, Mask


class Tool(NamedTuple):
    """An inpainter, which takes an image and a mask, or a synthesizer, which takes an example."""

    run: Callable[..., Array]
    #: Whether it takes any dtype. The others get the image in 8 bits, as a viewer shows it.
    full_depth: bool = False
    requirement: Requirement = Requirement()


def frame_inpaint(image: Array, mask: Mask, estimate: str = "sample") -> Array:
    """Return napari-frame's fill, with a model learnt around each hole."""
    return nf.inpaint(image, mask, channel_axis=channel_axis(image), estimate=estimate, rng=0)


def frame_synthesize(example: Array) -> Array:
    """Return a sample of the model that napari-frame learns from the example."""
    model = nf.learn(example, channel_axis=channel_axis(example), rng=0)
    return nf.synthesize(model, example.shape[:2], rng=0)


def biharmonic(image: Array, mask: Mask) -> Array:
    """Return scikit-image's smooth fill."""
    filled = inpaint_biharmonic(image.astype(float), mask, channel_axis=channel_axis(image))
    return (filled if image.dtype.kind == "f" else filled.round()).astype(image.dtype)


def patchmatch(image: Array, mask: Mask) -> Array:
    """Return PyPatchMatch's fill, with the patch radius of its examples. Its default is 15."""
    from patchmatch import patch_match

    return _like(image, patch_match.inpaint(_rgb(image), mask.astype(np.uint8), patch_size=3))


def resynthesizer_inpaint(image: Array, mask: Mask) -> Array:
    """Return the fill of GIMP's Resynthesizer, with its defaults."""
    from resynthesizer import resynthesize

    hole = Image.fromarray(mask.astype(np.uint8) * 255)
    return _like(image, np.array(resynthesize(Image.fromarray(_rgb(image)), hole)))


def resynthesizer_synthesize(example: Array) -> Array:
    """Return Resynthesizer's fill of a blank of the example's size, to the right of it."""
    width = example.shape[1]
    canvas = np.hstack([example, np.zeros_like(example)])
    blank = np.zeros(canvas.shape[:2], bool)
    blank[:, width:] = True
    return resynthesizer_inpaint(canvas, blank)[:, width:]


def _rgb(image: Array) -> Array:
    return np.ascontiguousarray(np.dstack([image] * 3) if image.ndim == 2 else image)


def _like(image: Array, result: Array) -> Array:
    return result[..., 0] if image.ndim == 2 else result[..., :3]


_PATCHMATCH = Requirement(("patchmatch",), "pip install pypatchmatch==2.2.0")
_RESYNTHESIZER = Requirement(("resynthesizer",), "pip install resynthesizer==1.2")

INPAINTERS = {
    "napari-frame": Tool(frame_inpaint, full_depth=True),
    "napari-frame-mean": Tool(partial(frame_inpaint, estimate="mean"), full_depth=True),
    "patchmatch": Tool(patchmatch, requirement=_PATCHMATCH),
    "resynthesizer": Tool(resynthesizer_inpaint, requirement=_RESYNTHESIZER),
    "biharmonic": Tool(biharmonic, full_depth=True),
}
SYNTHESIZERS = {
    "napari-frame": Tool(frame_synthesize, full_depth=True),
    "resynthesizer": Tool(resynthesizer_synthesize, requirement=_RESYNTHESIZER),
}


def installed(tools: Mapping[str, Tool], names: Iterable[str]) -> dict[str, Tool]:
    """Return those of the named tools that can run, and say how to install the others."""
    return {name: tools[name] for name in names if tools[name].requirement.check(name)}
