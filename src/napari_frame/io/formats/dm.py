"""DigitalMicrograph's DM3 and DM4, through ncempy. They can be read, and not written."""

from pathlib import Path

from ncempy.io import dm

from napari_frame.errors import InputError
from napari_frame.io.stored import StoredImage, one_of, plain_axes
from napari_frame.io.units import Scale


def read(path: Path, series: int) -> StoredImage:
    with dm.fileDM(path, on_memory=False) as file:
        count = max(file.numObjects - bool(file.thumbnail), 1)
        dataset = file.getDataset(one_of(range(count), series, path))
    data, axes = dataset["data"], plain_axes(dataset["data"].ndim)
    steps = zip(axes, dataset["pixelSize"], dataset["pixelUnit"], strict=False)
    return StoredImage(
        (data,),
        axes,
        {axis: Scale.of(str(size), unit) for axis, size, unit in steps if axis != "Q"},
        unshared=("DigitalMicrograph's tags",),
        others=count - 1,
        editable=False,
    )


def check(image: StoredImage) -> None:
    raise InputError("DM3 and DM4 can only be read. Write a .mrc or a .tif.")
