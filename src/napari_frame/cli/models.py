"""``napari-frame learn`` and ``napari-frame synthesize``."""

import argparse
import sys
from dataclasses import replace

import numpy as np
from tqdm.dask import TqdmCallback

import napari_frame as nf
from napari_frame.arrays.picture import as_array, with_channel_axis
from napari_frame.arrays.values import with_gaps_missing
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray
from napari_frame.io import history
from napari_frame.io.masks import MaskFile
from napari_frame.io.paths import check_output, format_of
from napari_frame.io.pictures import Arrangement, texture_axes
from napari_frame.io.stored import StoredImage
from napari_frame.io.writing import check_format_holds, write_image
from napari_frame.methods.learning import Learner
from napari_frame.model import model_for, pixel_notice, wrap
from napari_frame.progress import Progress
from napari_frame.seeds import root_seed
from .advice import with_flags
from .guides import arrange_guide, read_guide
from .options import check_target, chosen_image, method_and_settings, progress_bar, seed_of

#: A 2-D texture for a zarr is synthesized in chunks with this side, in pixels.
_PLANE_CHUNK_PIXELS = 512
#: The same for a volume.
_VOLUME_CHUNK_PIXELS = 64


def learn(options: argparse.Namespace) -> None:
    """Write the model of some images."""
    guides = options.guide or [None]
    guides = guides * len(options.images) if len(guides) == 1 else guides
    if len(guides) != len(options.images):
        raise InputError("Give --guide once for all images, or once for each.")
    inputs = [*options.images, *filter(None, [options.region, *guides])]
    check_output(options.output, inputs, options.overwrite)
    _check_guide_channel(options)
    if options.output.suffix.lower() != ".frame":
        raise InputError(f"{options.output} is no name for a model. End it with .frame.")
    mask = None if options.region is None else MaskFile(options.region, options.diameter)
    pictures, regions, dimensions = [], [], set()
    for path, guide in zip(options.images, guides, strict=True):
        image, path, series = chosen_image(path, options)
        as_array(image.data, f"image {path}")  # Complex values are refused.
        region = None
        if mask:
            region, image = mask.laid_on(image, path, series or 0)
        texture = texture_axes(image, volume=not options.slices)
        arrangement = Arrangement(image, texture)
        guide_planes = None
        if guide:
            guide_planes = arrange_guide(
                read_guide(guide, options.guide_channel), image, arrangement
            )
        picture = arrangement.picture()
        picture = with_gaps_missing(picture, np.broadcast_to(False, picture.shape), may_read=True)
        pictures.append(replace(picture, guide=guide_planes))
        region = None if region is None else arrangement.selection(region)
        if (invented := arrangement.invented()) is not None:
            region = ~invented if region is None else region & ~invented
        regions.append(region)
        dimensions.add(len(texture))
    learner = Learner(
        *method_and_settings(options, image.labels), min(dimensions), options.guide_kind
    )
    with progress_bar(options) as listener:
        model = wrap(learner.learn(pictures, regions, root_seed(options.seed), Progress(listener)))
    model.save(options.output)
    if model.holds_pixels and not options.quiet:
        print(with_flags(pixel_notice(model)), file=sys.stderr)


def synthesize(options: argparse.Namespace) -> None:
    """Write a new texture of a model."""
    files = {role: getattr(options, role) for role in ("model", "across_y", "across_x", "guide")}
    check_target(options.output, [*files.values(), *options.mix], options)
    _check_guide_channel(options)
    seed, format_name, shape, guide = (
        seed_of(options),
        format_of(options.output),
        options.shape,
        None,
    )
    if options.guide:
        planes = read_guide(options.guide, options.guide_channel)
        guide, shape = np.moveaxis(planes, 0, -1), shape or planes.shape[1:]
    if not shape:
        raise InputError("There is no shape. Give its lengths after the model, or a --guide.")
    shape, main_model = shape[0] if len(shape) == 1 else shape, nf.load(options.model)
    if options.weights and not options.mix:
        raise InputError("--weights needs another model to --mix with.")
    if options.mix:
        main_model = nf.mix([main_model, *map(nf.load, options.mix)], options.weights)
    across = [options.across_y, options.across_x]
    sections = [main_model, *(nf.load(path) if path else main_model for path in across)]
    model = wrap(model_for(sections if any(across) else main_model, shape))
    facts = {role: path.name for role, path in files.items() if path}
    facts |= {"mix": [path.name for path in options.mix] or None, "weights": main_model.weights}
    record = history.record("synthesized", model.method, model.settings, seed, **facts)

    def as_image(texture: AnyArray) -> StoredImage:
        # A PNG can store a second or a fourth channel only as alpha.
        alpha = format_name == "png" and model.channels in (2, 4)
        image = StoredImage.of(texture, model.channel_axis, alpha=alpha, history=(record,))
        return replace(image, axes=image.axes.replace("Q", "Z"))

    # A tiny stand-in for the texture lets a format refuse it before any work is done.
    stand_in = np.zeros((model.channels, *[2] * model.ndim), model.dtype)
    check_format_holds(options.output, as_image(with_channel_axis(stand_in, model.channel_axis)))
    chunks = None
    if format_name == "zarr":
        chunks = _PLANE_CHUNK_PIXELS if model.ndim < 3 else _VOLUME_CHUNK_PIXELS
    with progress_bar(options) as listener:
        texture = nf.synthesize(
            model,
            shape,
            guide=guide,
            tileable=options.tileable,
            chunks=chunks,
            rng=seed,
            progress=listener,
        )
    with TqdmCallback(desc="Computing", disable=options.quiet or chunks is None):
        write_image(options.output, as_image(texture), read_back=chunks is None)


def _check_guide_channel(options: argparse.Namespace) -> None:
    if options.guide_channel is not None and not options.guide:
        raise InputError("--guide-channel needs a --guide.")
