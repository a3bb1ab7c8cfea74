"""The settings of the default method."""

from napari_frame.filters.bank import BankSettings
from napari_frame.filters.pursuit import PursuitSettings
from napari_frame.settings import Settings, setting, validated


@validated
class MultiscaleSettings(Settings):
    """Settings of the default method.

    References
    ----------
    .. [1] Zhu, Wu and Mumford, "Filters, random fields and maximum entropy (FRAME)", 1998.
    .. [2] Barnes, Shechtman, Finkelstein and Goldman, "PatchMatch", 2009.

    Examples
    --------
    >>> settings = nf.MultiscaleSettings(scales=7, keep_pixels=False)
    """

    bank: BankSettings = setting(BankSettings(), "The filters to choose from.", advanced=False)
    pursuit: PursuitSettings = setting(
        PursuitSettings(max_features=24, min_gain=0.02),
        "Filters are chosen by the L1 distance between the made and the observed histogram, "
        "less the part that chance explains. Real patches leave them little to add. So a model "
        "that keeps pixels takes only the smallest, unless the bank or these limits are changed.",
        advanced=False,
    )
    keep_pixels: bool = setting(
        True,
        "Keep the example's pixels in the model and in its file, and draw with real patches. "
        "Without them, results look less real.",
        advanced=False,
    )
    scales: int | None = setting(
        None,
        "Sizes of patch, each 1.41 times the last. By default they reach from single pixels to "
        "the depth of the hole or, in new texture, to the example's largest shapes.",
        1,
        20,
    )
    textons: int = setting(400, "Textons at each scale.", 1, 4096)
    texton_steps: int = setting(5, "Rounds of placing textons at each scale.", 1, 100)
    patch_steps: int = setting(
        3, "Rounds of placing real patches. Coarse scales take more.", 1, 100
    )
    filter_steps: int = setting(
        12,
        "Rounds of matching the filters' histograms in new texture. Without pixels, it gets twice "
        "as many.",
        0,
        500,
    )

    @property
    def has_default_filters(self) -> bool:
        """Whether the user has left the bank and the pursuit as they were."""
        defaults = MultiscaleSettings()
        return (self.bank, self.pursuit) == (defaults.bank, defaults.pursuit)
