"""Learn a probability model of a texture, then synthesize it or fill a hole with it.

Importing this package loads neither napari nor Qt. For layers, see `napari_frame.scripting`.
"""

from importlib.metadata import version

from napari_frame import generators
from napari_frame.api import anomaly, inpaint, learn, segment, synthesize, uncertainty
from napari_frame.errors import Cancelled, InputError
from napari_frame.features.bank import BankSettings
from napari_frame.methods.baselines import (
    EfrosLeungSettings,
    GaussianSettings,
    HeegerBergenSettings,
    IidSettings,
)
from napari_frame.methods.frame import FrameSettings
from napari_frame.methods.julesz import JuleszSettings
from napari_frame.methods.model import Model, load
from napari_frame.methods.multiscale.settings import MultiscaleSettings
from napari_frame.methods.nested.settings import NestedSettings
from napari_frame.progress import Report
from napari_frame.pursuit.loop import PursuitSettings

__version__ = version("napari-frame")

__all__ = [
    "BankSettings",
    "Cancelled",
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
    "generators",
    "inpaint",
    "learn",
    "load",
    "segment",
    "synthesize",
    "uncertainty",
]
