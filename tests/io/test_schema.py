"""A file in which one field is wrong is refused, or holds a model that works."""

import io
import json
import zipfile
from dataclasses import replace
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from textures import QUICK, QUICK_SETTINGS, box, clouds

import napari_frame as nf

FIXTURES = Path(__file__).parent.parent / "methods" / "fixtures"
BANK = replace(QUICK.bank, families=("intensity", "gradient", "spectrum"))
SETTINGS = QUICK_SETTINGS | {
    "no pixels": replace(QUICK, bank=BANK, keep_pixels=False),
    "joint": replace(QUICK_SETTINGS["julesz"], bank=BANK, statistics="joint", sampler="window"),
    "patterns": replace(QUICK_SETTINGS["nested"], selectors=("jagged-9", "filters")),
    "labels": QUICK,
    "intensities": QUICK,
    "phases": replace(QUICK_SETTINGS["nested"], categorical=True),
}
#: Channels that are plain, long-tailed and two-valued, so that the encoding has all its parts.
IMAGE = np.dstack([clouds((32, 32)), np.exp(2 * clouds((32, 32), seed=1)), clouds((32, 32)) > 0])
GUIDES = {"labels": IMAGE[..., 0] > 0, "intensities": IMAGE[..., :2]}


def unpack(path):
    with zipfile.ZipFile(path) as archive:

        def with_array(value):
            return np.load(io.BytesIO(archive.read(value["array"]))) if "array" in value else value

        return json.loads(archive.read("model.json"), object_hook=with_array)


def pack(document, path):
    with zipfile.ZipFile(path, "w") as archive:

        def stored(array):
            with archive.open(name := f"{len(archive.namelist())}.npy", "w") as member:
                np.save(member, array)
            return {"array": name}

        archive.writestr("model.json", json.dumps(document, default=stored))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    @cache
    def saved(name):
        path = tmp_path_factory.mktemp("models") / "model.frame"
        image, guide = np.float64(IMAGE > 0.5) if name == "phases" else IMAGE, GUIDES.get(name)
        nf.learn(image, guide=guide, settings=SETTINGS[name], channel_axis=2, rng=0).save(path)
        return path

    return lambda name: unpack(saved(name))


def fields(value, place=()):
    """The place of every value. The ends of a list stand for its other items."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value))[:: len(value) - 1 or 1]:
            yield (*place, key)
            yield from fields(value[key], (*place, key))


def wrong_values(value):
    if isinstance(value, np.ndarray):
        wrong = [value[None], value.ravel(), value[:0], value[1:], value[..., 1:], value * 0]
        wrong += [np.concatenate([value, value]), value.T, value.astype("f2"), value.astype("i1")]
        extremes = (
            [np.nan, np.inf, 1e30, 9e8, -9e8] if value.dtype.kind == "f" else [-2, 255, 2**14]
        )
        for extreme in extremes:
            wrong.append(value.astype(value.dtype if value.dtype.kind == "f" else int))
            wrong[-1].flat[value.size // 2] = extreme
        return wrong
    if isinstance(value, list):
        return [[], value[1:], value * 2, value[::-1], None]
    if isinstance(value, dict):
        return [dict(list(value.items())[1:]), value | {"more": 1}, None]
    if isinstance(value, bool | str | None):
        return [not value, "other", None, 7]
    return [0, -1, value + 1, value - 1, value * 1.5, 10**9, 1e300, np.nan, "1"]


def put(document, place, value):
    reduce(getitem, place[:-1], document)[place[-1]] = value


def use(model):
    guide = GUIDES.get(model.guide_kind)
    made = [
        nf.synthesize(model, 16 if guide is None else 32, guide=guide, rng=0),
        nf.inpaint(IMAGE, box((32, 32), 12), guide=guide, model=model, channel_axis=2, rng=0),
    ]
    if model.categorical:
        made.append(nf.synthesize(model, (4, 4, 4), rng=0))
    if model.method == "multiscale" and guide is None:
        made.append(nf.anomaly(IMAGE, model=model, channel_axis=2))
    assert all(np.isfinite(each).all() for each in made)
    assert len(model.compare(made[0])) <= len(model.features)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", SETTINGS)
def test_one_wrong_field_is_refused_or_harmless(original, name, tmp_path):
    rng, refused = np.random.default_rng(np.random.SeedSequence(0)), 0
    places = list(fields(original(name)))
    for _ in range(40):
        document, place = original(name), places[rng.integers(len(places))]
        values = wrong_values(reduce(getitem, place, document))
        put(document, place, values[rng.integers(len(values))])
        pack(document, tmp_path / "model.frame")
        try:
            use(nf.load(tmp_path / "model.frame"))
        except nf.InputError:
            refused += 1
    assert refused > 10


@pytest.mark.parametrize(
    ("name", "place", "change", "message"),
    [
        ("no pixels", "levels.0.labels", lambda a: a + 1, "levels.0.labels.*from -1 to"),
        ("multiscale", "exemplar.region", lambda a: a[1:], "exemplar.region.*shape"),
        ("multiscale", "exemplar.region", np.zeros_like, "an exemplar with patches"),
        ("multiscale", "marginals.0.filter.component", lambda _: 3, "from 0 to 2"),
        ("frame", "last", lambda a: a + 8, "last.*from 0 to 6"),
        ("frame", "potentials.0", lambda a: a[1:], "a potential for each bin"),
        ("patterns", "statistics.3.offsets", lambda a: a * 2, "statistics.3"),
        ("joint", "summaries", lambda a: a[::-1], "a feature for each statistic"),
        ("efros-leung", "centres", np.ones_like, "whole neighbourhoods"),
    ],
)
def test_an_index_that_leads_nowhere_is_named(original, name, place, change, message, tmp_path):
    document = original(name)
    place = ["texture", *(int(key) if key.isdigit() else key for key in place.split("."))]
    put(document, place, change(reduce(getitem, place, document)))
    pack(document, tmp_path / "model.frame")
    with pytest.raises(nf.InputError, match=f"model.frame is damaged.*{message}"):
        nf.load(tmp_path / "model.frame")


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("v6/**/*.frame")), ids=lambda path: path.stem)
def test_the_format_has_not_moved(path, tmp_path):
    nf.load(path).save(tmp_path / "again.frame")
    np.testing.assert_equal(unpack(tmp_path / "again.frame"), unpack(path))
