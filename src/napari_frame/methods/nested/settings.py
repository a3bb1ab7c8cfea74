"""The settings of nesting."""

from dataclasses import dataclass
from typing import Literal

from napari_frame.features.bank import BankSettings
from napari_frame.methods.lattice import levels_setting
from napari_frame.pursuit.selectors import Selector
from napari_frame.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class NestedSettings(Settings):
    """Settings of the method ``"nested"``."""

    categorical: bool = setting(
        False, "The values name phases, and have no order. At most 16 of them.", advanced=False
    )
    levels: int = levels_setting()
    selectors: tuple[Selector, ...] = setting(
        ("difference", "combined"),
        "The families of features to add, one after another: pixel pairs, binary patterns of 5, "
        "9 or 13 pixels, binary equality, and linear filters.",
        advanced=False,
    )
    rounds: int = setting(
        8,
        "Times that each family adds its best features. Phases take an eighth.",
        0,
        64,
        advanced=False,
    )
    min_gain: float = setting(0.0, "Go on to the next family below this divergence, in bits.", 0, 1)
    max_offset: int = setting(40, "The longest distance within a clique. At most 18 in 3-D.", 2, 64)
    worst_case: bool = setting(False, "Choose only features that every piece of the example needs.")
    clahe: bool = setting(False, "Even out the lighting by CLAHE before quantising.")
    tolerance: int = setting(0, "How many levels apart two pixels still count as equal.", 0, 63)
    accelerated: bool = setting(True, "Give each potential a step size that adapts.")
    runs: int = setting(
        2, "Samples after each round. The paper has 4. Volumes and phases take one.", 1, 64
    )
    learning_sweeps: int = setting(50, "Sweeps that draw each of those.", 1, 100_000)
    sweeps: int = setting(300, "Sweeps that draw a result.", 1, 100_000)
    start: Literal["seed", "noise", "spectrum"] = setting(
        "seed",
        "What a synthesis grows from: a patch of the example, noise, or a Gaussian field. "
        "Phases always start from a Gaussian field.",
    )
    bank: BankSettings = setting(
        BankSettings(
            gabor_scales=(2.0, 4.0, 6.0), laplacian_scales=(0.71, 1.0, 2.0, 3.0), orientations=10
        ),
        "The linear filters, for that family.",
    )
