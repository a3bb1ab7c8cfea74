"""DigitalMicrograph's DM3 and DM4, through ncempy. They can be read, and not written."""

from pathlib import Path

from ncempy.io import dm

from napari_frame.errors import InputError
from napari_frame.io.stored import StoredImage, check_series, plain_axes
from napari_frame.io.units import Scale


def read(path: Path, series: int) -> StoredImage:
    with dm.fileDM(path, on_memory=False) as file:
        count = max(file.numObjects - 1 if file.thumbnail else file.numObjects, 1)
        check_series(path, series, count)
        dataset = file.getDataset(series)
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


def check(path: Path, image: StoredImage) -> None:
    raise InputError("DM3 and DM4 can only be read. Write a .mrc or a .tif.")
