"""Masks as Fiji, QuPath, DS9, napari and pipelines save them."""

import json
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from command import GREY, HOLE, SHAPE, inpaint, planes
from PIL import Image

pytestmark = pytest.mark.usefixtures("in_folder")

ROWS, COLUMNS = np.indices(SHAPE)
BOX = (ROWS >= 10) & (ROWS < 22) & (COLUMNS >= 40) & (COLUMNS < 70)
DISC = np.hypot(ROWS - 40, COLUMNS - 20) <= 4.5
RECTANGLE = {"roitype": roifile.ROI_TYPE.RECT, "top": 10, "bottom": 22, "left": 40, "right": 70}


def selected(mask, flags="", source="in.tif", image=GREY):
    if source == "in.tif":
        tifffile.imwrite(source, image, photometric="minisblack")
    assert inpaint(source, "out.tif", f"--method iid --save-mask used.tif {flags}", mask) == 0
    return tifffile.imread("used.tif") > 0


def test_fijis_rectangle_and_oval():
    oval = roifile.ImagejRoi(roitype=roifile.ROI_TYPE.OVAL, top=36, bottom=45, left=16, right=25)
    roifile.roiwrite("RoiSet.zip", [roifile.ImagejRoi(**RECTANGLE), oval], name=["a", "b"])
    assert np.array_equal(selected("RoiSet.zip"), BOX | DISC)


def test_a_roi_of_one_slice_stays_in_it():
    roifile.ImagejRoi(**RECTANGLE, position=2).tofile("a.roi")
    assert np.array_equal(selected("a.roi", image=planes(3)), [BOX & False, BOX, BOX & False])


def test_a_geojson_polygon_keeps_its_hole():
    rings = [[[40, 10], [70, 10], [70, 22], [40, 22]], [[50, 12], [55, 12], [55, 14], [50, 14]]]
    feature = {"type": "Feature", "geometry": {"type": "MultiPolygon", "coordinates": [rings]}}
    Path("a.geojson").write_text(json.dumps([feature]), encoding="utf-8-sig")
    expected = BOX.copy()
    expected[12:14, 50:55] = False
    assert np.array_equal(selected("a.geojson"), expected)


def test_ds9_regions_in_pixels_and_on_the_sky():
    world = WCS(naxis=2)
    world.wcs.ctype, world.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [-1 / 3600, 1 / 3600]
    world.wcs.crval, world.wcs.crpix = [150, 2], [21, 41]
    fits.writeto("in.fits", GREY, world.to_header())
    lines = ["image", "box(55.5,16.5,30,12,0)", "-circle(56,16,0.5)", "icrs", 'circle(150,2,4.5")']
    Path("a.reg").write_text("\n".join(lines))
    expected = BOX | DISC
    expected[15, 55] = False
    assert np.array_equal(selected("a.reg", source="in.fits"), expected)


def test_an_excluded_ds9_line_is_taken_out_of_the_mask():
    Path("a.reg").write_text("image\nbox(55.5,16.5,30,12,0)\n-line(1,16,80,16)")
    assert np.array_equal(selected("a.reg", "--diameter 1"), BOX & (ROWS != 15))


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("index,axis-0,axis-1\n0,40.0,20.0\n", "--diameter 9"),
        ("\ufeffBeads\r\n\r\nX;Y;Radius\r\n20,0;40;4,5\r\n;;\r\n", ""),
        ("y\tx\tdiameter\n40\t20\t9", ""),
        ("x;y;radius\n20.000;40.000;4.5", ""),  # 4.5 shows that the points mark decimals.
        ('x,y,note\n#3,4,left out\n20,40,"two\nlines"', "--diameter 9"),
    ],
)
def test_points_have_a_diameter(text, flags):
    Path("a.csv").write_bytes(text.encode())
    assert np.array_equal(selected("a.csv", flags), DISC)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "x,y\n3,4", "Give a --diameter"),
        ("a.csv", "x,y,size\n3,four,5", "Line 2 of a.csv is not a point"),
        ("a.csv", "n,x,y,size\n1,3,4,5\nTotal,3,4,5", "Line 3 of a.csv is not a point"),
        ("a.csv", "x,y,size\n3,4,5\n#DIV/0!,4,5", "Line 3 of a.csv is not a point"),
        ("a.csv", "x,y,size\n#N/A,4,5", "Line 2 of a.csv is not a point"),
        ("a.csv", "x,y,z,size\n3,4,NaN,5", "Line 2 of a.csv is not a point"),
        ("a.csv", "x;y;size\n3;4;5,5\n1.234;7;5", "Line 3 of a.csv has 1.234"),
        ("a.csv", "x\ty\tsize\n7\t2,048\t5", "Line 2 of a.csv has 2,048"),
        ("a.csv", 'x,y,size,note\n3,4,5,"big\n6,7,5,small', 'Line 2 of a.csv has a "'),
        ("a.csv", "x,y,size,X\n3,4,5,6", "several columns named x"),
        ("a.csv", "a,b\n3,4", "no columns x and y"),
        ("a.reg", 'fk5\ncircle(150,2,4")', "no sky coordinates"),
        ("a.reg", "image\nblob(1,2,3)", "cannot be read"),
        ("a.geojson", '{"type": "Polygon", "coordinates": [[[NaN, 0], [1, 1], [0, 1]]]}', "finite"),
    ],
)
def test_what_cannot_be_drawn_is_refused(name, text, message, capsys):
    tifffile.imwrite("in.tif", GREY)
    Path(name).write_text(text)
    assert inpaint("in.tif", "out.tif", mask=name) == 1
    assert message in capsys.readouterr().err


def test_a_diameter_of_0_is_not_taken_for_none(capsys):
    tifffile.imwrite("in.tif", GREY)
    Path("a.csv").write_text("x,y\n3,4")
    assert inpaint("in.tif", "out.tif", "--diameter 0", mask="a.csv") == 1
    assert "a diameter above 0" in capsys.readouterr().err


def test_a_fits_extension_is_a_mask():
    fits.HDUList([fits.PrimaryHDU(GREY), fits.ImageHDU(HOLE * 16, name="DQ")]).writeto("in.fits")
    assert np.array_equal(selected("in.fits[dq]", source="in.fits"), HOLE)


def test_a_mask_of_a_coarser_level_is_enlarged(capsys):
    assert np.array_equal(selected(BOX[::2, ::2]), BOX)
    assert "enlarged 2 times" in capsys.readouterr().err


def test_imagejs_inverting_lookup_table_selects_the_marks():
    mask = Image.fromarray(np.uint8(255) * BOX)
    mask.putpalette(np.repeat(np.arange(256)[::-1], 3).tolist())
    mask.save("marks.png")
    assert np.array_equal(selected("marks.png"), BOX)
