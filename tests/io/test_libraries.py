"""What a library only warns of is refused, and other threads keep their warnings."""

import gzip
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from astropy.io import fits

from napari_frame.errors import InputError
from napari_frame.io.images import read_image
from napari_frame.io.libraries import library_warnings

PIXELS = np.random.default_rng(0).integers(0, 30_000, (60, 60), np.int16)


def two_images(path: Path, second=fits.ImageHDU) -> bytes:
    fits.HDUList([fits.PrimaryHDU(PIXELS), second(PIXELS.T)]).writeto(path)
    return path.read_bytes()


@pytest.mark.parametrize("action", ["error", "ignore"])
def test_other_threads_and_later_code_keep_their_warnings(action, recwarn):
    with library_warnings(action), ThreadPoolExecutor(1) as pool:
        pool.submit(warnings.warn, "elsewhere").result()
    warnings.warn("later", stacklevel=1)
    assert [str(warning.message) for warning in recwarn] == ["elsewhere", "later"]


@pytest.mark.parametrize("second", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
@pytest.mark.parametrize("kept_bytes", [1000, 5000, 12_000, -3000, -20])
def test_a_cut_off_fits_file_is_refused_and_closed(second, name, kept_bytes, tmp_path, recwarn):
    path = tmp_path / name
    path.write_bytes(two_images(path, second)[:kept_bytes])
    with pytest.raises(InputError, match="cannot be read") as refusal:
        read_image(path)
    # The traceback still holds the reader's variables, so no file was closed by being collected.
    assert refusal.tb
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    assert not recwarn.list


@pytest.mark.parametrize(("name", "pack"), [("in.fits", bytes), ("in.fits.gz", gzip.compress)])
def test_zeros_may_follow_a_fits_file(name, pack, tmp_path):
    (tmp_path / name).write_bytes(pack(two_images(tmp_path / "whole.fits") + bytes(2880)))
    np.testing.assert_array_equal(read_image(tmp_path / name, 1).data, PIXELS.T)
