import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from textures import QUICK, box, micrograph, roughness

import napari_frame as nf
from napari_frame.io import model_file

FIXTURES = Path(__file__).parent.parent / "methods" / "fixtures"


@pytest.fixture
def saved(quick_model, tmp_path):
    quick_model.save(tmp_path / "model.frame")
    return tmp_path / "model.frame"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def edit(**changes):
    return lambda text: json.dumps(json.loads(text) | changes)


def pickled(_):
    stream = io.BytesIO()
    np.save(stream, np.array([{}]), allow_pickle=True)
    return stream.getvalue()


def boastful(_):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("model.json", edit(version=99), "format version 99.*Upgrade"),
        ("model.json", edit(format="other"), "not a napari-frame model"),
        ("model.json", edit(texture={}), "damaged"),
        ("model.json", edit(texture=[1]), "damaged"),
        ("model.json", lambda text: text.replace(b'"ndim": 2', b'"ndim": "2"'), "damaged"),
        (
            "model.json",
            lambda text: text.replace(b'"multiscale"', b'"future"'),
            "'future'.*Upgrade",
        ),
        ("model.json", lambda text: text + b" " * 2**24, "too large"),
        ("0.npy", pickled, "damaged"),
        ("0.npy", boastful, "damaged"),
    ],
)
def test_a_file_that_is_not_as_written_is_refused(saved, name, change, message):
    rewrite(saved, name, change)
    with pytest.raises(nf.InputError, match=message):
        nf.load(saved)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, kept):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(len(content) * kept)])
    with pytest.raises(nf.InputError, match="cut short"):
        nf.load(saved)


def test_a_foreign_zip_is_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", a=np.ones(3))
    with pytest.raises(nf.InputError, match=r"arrays\.npz is not a napari-frame model"):
        nf.load(tmp_path / "arrays.npz")


def test_a_failed_save_leaves_the_old_file_and_nothing_else(quick_model, saved, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        quick_model.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("*/*.frame")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_a_released_model_still_opens_whole(path):
    """Each was learnt from ``micrograph((24, 24))``."""
    model, example = nf.load(path), micrograph((24, 24))
    names = json.loads((path.parent / "features.json").read_text())[path.stem]
    assert (model.method, [feature.name for feature in model.features]) == (path.stem, names)
    assert max(model.compare(example).values()) < 0.3
    made = nf.synthesize(model, 48, rng=0)
    assert made.dtype == np.uint16
    assert made.mean() == pytest.approx(example.mean(), abs=400)
    assert made.std() == pytest.approx(example.std(), rel=0.6)


@pytest.mark.parametrize("version", ["v1", "v2", "v3", "v4", "v5", "v6"])
def test_a_released_default_model_fills_and_judges(version):
    model, image = nf.load(FIXTURES / version / "multiscale.frame"), micrograph(seed=1)
    assert model.holds_pixels == (version != "v1")
    assert model.settings.keep_pixels  # So they still equal the settings that it was learnt with.
    filled = nf.inpaint(image, box(side=24), model=model, rng=0)
    assert roughness(filled, box(side=24)) == pytest.approx(roughness(image), rel=0.4)
    image[20:30, 20:30] = 4000
    scores = nf.anomaly(image, model=model)
    assert scores[25, 25] > 3 * np.median(scores)


@pytest.mark.parametrize(
    ("kind", "dark", "bright"), [("labels", False, True), ("intensities", 700, 1200)]
)
@pytest.mark.parametrize("version", ["v4", "v5"])
def test_a_released_model_still_follows_a_guide(version, kind, dark, bright):
    model = nf.load(FIXTURES / version / "more" / f"{kind}.frame")
    left = np.indices((48, 48))[1] < 24
    made = nf.synthesize(model, 48, guide=np.where(left, dark, bright), rng=0)
    assert model.guide_kind == kind
    assert made[left].mean() < made[~left].mean() - 300


def test_a_released_mixture_still_opens():
    """Its parts have the means 2000 and 1000."""
    mixture = nf.load(FIXTURES / "v6" / "more" / "mixture.frame")
    assert mixture.weights == (0.25, 0.75)
    assert nf.synthesize(mixture, 64, rng=0).mean() == pytest.approx(1250, rel=0.05)


def test_an_older_classic_model_says_that_it_did_not_start_from_the_intensity():
    assert not nf.load(FIXTURES / "v4" / "frame.frame").settings.intensity_first


def test_a_released_model_of_phases_still_makes_a_volume():
    made = nf.synthesize(nf.load(FIXTURES / "v4" / "more" / "phases.frame"), (12, 12, 12), rng=0)
    assert made.mean() == pytest.approx((micrograph((24, 24)) > 2000).mean(), abs=0.05)


@pytest.mark.parametrize("keep_pixels", [True, False])
def test_a_file_holds_the_regions_pixels_or_none(keep_pixels, tmp_path):
    image, region = micrograph((50, 61)), ~box((50, 61))
    settings = replace(QUICK, keep_pixels=keep_pixels)
    nf.learn(image, region, settings=settings, rng=0).save(tmp_path / "model.frame")
    assert nf.load(tmp_path / "model.frame").holds_pixels == keep_pixels
    with np.load(tmp_path / "model.frame") as members:
        arrays = [members[name] for name in members.files if name != "model.json"]
    pictures = [own.reshape(image.shape) for own in arrays if own.size == image.size]
    assert bool(pictures) == keep_pixels
    assert not any(picture[~region].any() for picture in pictures)


def test_every_format_version_has_fixtures():
    assert {path.name for path in FIXTURES.iterdir()} == {
        f"v{n + 1}" for n in range(model_file.VERSION)
    }
