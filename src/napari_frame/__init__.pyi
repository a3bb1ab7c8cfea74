from . import generators
from .analysis.validation import CrossValidation
from .api import (
    anomaly,
    cross_validate,
    find_defects,
    impute,
    inpaint,
    learn,
    mix,
    segment,
    synthesize,
    uncertainty,
)
from .errors import Cancelled, ConvergenceWarning, InputError
from .filters.bank import BankSettings
from .filters.pursuit import PursuitSettings
from .methods.baselines.efros_leung import EfrosLeungSettings
from .methods.baselines.heeger_bergen import HeegerBergenSettings
from .methods.baselines.noise import GaussianSettings, IidSettings
from .methods.gibbs.frame import FrameSettings
from .methods.gibbs.julesz import JuleszSettings
from .methods.gibbs.selectors import NestedSettings
from .methods.multiscale.settings import MultiscaleSettings
from .model import Model, load
from .progress import Report

__version__: str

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
    "mix",
    "segment",
    "synthesize",
    "uncertainty",
]
