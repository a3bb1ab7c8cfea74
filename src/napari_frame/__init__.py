"""Learn a probability model of a texture, then synthesize it or fill a hole with it.

Importing this package loads neither napari nor Qt. For layers, see `napari_frame.scripting`.
The examples in its docstrings start from these lines:

>>> import numpy as np, skimage.data, napari_frame as nf
>>> image, mask = skimage.data.gravel()[:64, :64], np.pad(np.ones((16, 16), bool), 24)
>>> model = nf.learn(image, rng=0)
"""

from importlib.metadata import version

import lazy_loader

# `__init__.pyi` lists the public names. Each is imported when it is first used, so that napari can
# open a dock before the numerical libraries have loaded.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("napari-frame")
