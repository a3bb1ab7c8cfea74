"""Learn a probability model of a texture, then synthesize it or fill a hole with it.

Importing this package loads neither napari nor Qt. For layers, see `napari_frame.scripting`.
The examples in its docstrings start from these lines:

>>> import numpy as np, skimage.data, napari_frame as nf
>>> image, mask = skimage.data.gravel()[:64, :64], np.pad(np.ones((16, 16), bool), 24)
>>> model = nf.learn(image, rng=0)
"""

from importlib.metadata import version

from napari_frame import generators
from napari_frame.analysis.validation import CrossValidation
from napari_frame.api import (
    anomaly,
    cross_validate,
    find_defects,
    impute,
    inpaint,
    learn,
    segment,
    synthesize,
    uncertainty,
)
from napari_frame.errors import Cancelled, ConvergenceWarning, InputError
from napari_frame.filters.bank import BankSettings
from napari_frame.filters.pursuit import PursuitSettings
from napari_frame.methods.baselines.efros_leung import EfrosLeungSettings
from napari_frame.methods.baselines.heeger_bergen import HeegerBergenSettings
from napari_frame.methods.baselines.noise import GaussianSettings, IidSettings
from napari_frame.methods.gibbs.frame import FrameSettings
from napari_frame.methods.gibbs.julesz import JuleszSettings
from napari_frame.methods.gibbs.selectors import NestedSettings
from napari_frame.methods.multiscale.settings import MultiscaleSettings
from napari_frame.model import Model, load
from napari_frame.progress import Report

__version__ = version("napari-frame")

__all__ = [
    "BankSettings",
    "Cancelled",
    "ConvergenceWarning",
    "CrossValidation",
    "EfrosLeungSettings",
    "FrameSettings",
    "GaussianSettings",
    "HeegerBergenSettings",
    "IidSettings",
    "InputError",
    "JuleszSettings",
    "Model",
    "MultiscaleSettings",
    "NestedSettings",
    "PursuitSettings",
    "Report",
    "anomaly",
    "cross_validate",
    "find_defects",
    "generators",
    "impute",
    "inpaint",
    "learn",
    "load",
    "segment",
    "synthesize",
    "uncertainty",
]
