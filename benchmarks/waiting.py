"""How long a user waits. Each part runs in a process of its own, so that memory is its own too.

python benchmarks/waiting.py [PART ...]

To time another release beside this one, run it again with PYTHONPATH set to that one's src folder.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from common import peak_memory, timed
from skimage import data, draw

import napari_frame as nf

IMAGE = data.gravel()[:256, :256]
HOLE = np.hypot(*(np.indices((256, 256)) - 128)) < 36

FIRST_FILL = """
import time
start = time.perf_counter()
from napari_frame import inpaint
loaded = time.perf_counter()
from skimage import data
image = data.gravel()[:256, :256]
mask = image * 0
mask[100:160, 100:160] = 1
ready = time.perf_counter()
inpaint(image, mask)
print(f"import {loaded - start:.2f} s, first fill {time.perf_counter() - ready:.1f} s")
"""


def start() -> None:
    """With nothing compiled, and then in a later process."""
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            subprocess.run(
                [sys.executable, "-c", FIRST_FILL],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                check=True,
            )


def fill() -> None:
    """One hole, with and without learning."""
    model, previews = nf.learn(IMAGE, ~HOLE, rng=0), []
    nf.inpaint(IMAGE, HOLE)
    begun = time.perf_counter()
    nf.inpaint(
        IMAGE,
        HOLE,
        progress=lambda report: report.has_preview and previews.append(time.perf_counter()),
    )
    learning, known = (
        timed(lambda m=m: nf.inpaint(IMAGE, HOLE, model=m))[1] for m in (None, model)
    )
    print(
        f"{learning:.2f} s, or {known:.2f} s with a model; first preview after "
        f"{previews[0] - begun:.2f} s"
    )


def specks() -> None:
    """200 specks in 2048 x 2048."""
    image, mask = np.tile(data.gravel(), (4, 4)), np.zeros((2048, 2048), bool)
    for centre in np.random.default_rng(0).integers(2048, size=(200, 2)):
        mask[draw.disk(centre, 4, shape=mask.shape)] = True
    nf.inpaint(IMAGE, HOLE)
    print(f"{timed(lambda: nf.inpaint(image, mask))[1]:.1f} s")


def gaps() -> None:
    """The gaps between the modules of a 1024 x 1024 detector, which powder rings cross."""
    radii = np.hypot(*(np.indices((1024, 1024)) - 480.0))
    rings = sum(np.exp(-0.5 * ((radii - 130 * n**0.5) / 1.2) ** 2) for n in range(1, 30))
    image = np.random.default_rng(0).poisson(40 + 3000 * rings).astype(np.int32)
    mask = np.zeros(image.shape, bool)
    mask[np.arange(1024) % 212 >= 195] = mask[:, 487:494] = True
    nf.inpaint(IMAGE, HOLE)
    print(f"{timed(lambda: nf.inpaint(image, mask))[1]:.1f} s")


def synthesis() -> None:
    """512 and 2048 a side in memory, and 512 a side at the corner and inside a lazy texture."""
    model = nf.learn(IMAGE, rng=0)
    lazy = nf.synthesize(model, 20_000, chunks=512)
    jobs = [partial(nf.synthesize, model, side) for side in (512, 2048)]
    jobs += [lazy[start : start + 512, start : start + 512].compute for start in (0, 5400)]
    nf.synthesize(model, 64)
    print(", ".join(f"{timed(job)[1]:.1f} s" for job in jobs))


def baselines() -> None:
    """Each baseline at its defaults, from 256 x 256 to 256 x 256."""
    for method in ("iid", "gaussian", "heeger-bergen", "efros-leung"):
        model, learning = timed(lambda m=method: nf.learn(IMAGE, method=m, rng=0))
        drawing = timed(lambda m=model: nf.synthesize(m, 256, rng=0))[1]
        print(f"| `{method}` | {learning:.1f} | {drawing:.1f} |")


def main() -> None:
    parts = {part.__name__: part for part in (start, fill, specks, gaps, synthesis, baselines)}
    if len(sys.argv) == 2:
        print(f"{sys.argv[1]}: {parts[sys.argv[1]].__doc__}", flush=True)
        parts[sys.argv[1]]()
        print("peak memory:", peak_memory())
    else:
        for name in sys.argv[1:] or parts:
            subprocess.run([sys.executable, __file__, name], check=True)


if __name__ == "__main__":
    main()
