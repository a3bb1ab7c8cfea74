"""The titles of methods and settings in the docks: plain words, then the technical term."""

#: The title of each method, by its name.
_METHOD_TITLES = {
    "multiscale": "Real patches (multiscale)",
    "frame": "Filter energies (FRAME)",
    "julesz": "Filter histograms (Julesz)",
    "nested": "Pixel patterns (nested Gibbs)",
    "iid": "Independent pixels (iid)",
    "gaussian": "Same spectrum (Gaussian)",
    "heeger-bergen": "Bands (Heeger-Bergen)",
    "efros-leung": "Copied pixels (Efros-Leung)",
}
#: The title of each setting, by its name. Any other setting's title is made from its name.
_SETTING_TITLES = {
    "accelerated": "Adaptive steps (accelerated)",
    "alpha": "Weight of hard pieces (alpha)",
    "bank": "Filters on offer (bank)",
    "bins": "Histogram bins",
    "categorical": "Values are labels (categorical)",
    "clahe": "Even the lighting (CLAHE)",
    "criterion": "Rank filters by (criterion)",
    "cumulative": "Cumulative histograms",
    "diffusion": "Histogram blur (diffusion)",
    "emphasis": "Stress the worst (emphasis)",
    "epsilon": "Close enough at (epsilon)",
    "families": "Kinds of filter",
    "filter_steps": "Rounds of filters",
    "gabor_scales": "Stripe periods (Gabor)",
    "keep_pixels": "Keep the example's pixels",
    "intensity_first": "Grey levels first",
    "kernels": "Your filters (kernels)",
    "laplacian_scales": "Blob radii (Laplacian)",
    "learning_sweeps": "Passes to learn (sweeps)",
    "levels": "Grey levels",
    "max_features": "Most features",
    "max_offset": "Longest reach (offset)",
    "min_gain": "Least gain",
    "objective": "Fit to (objective)",
    "only": "Only these filters",
    "patch_steps": "Rounds of real patches",
    "pursuit": "Choosing features (pursuit)",
    "runs": "Samples a round (runs)",
    "sampler": "Moves (sampler)",
    "scales": "Sizes (scales)",
    "selectors": "Kinds of feature (selectors)",
    "start": "Start from",
    "sweeps": "Passes to draw (sweeps)",
    "texton_steps": "Rounds of textons",
    "textons": "Typical patches (textons)",
    "theta": "Share between the tails (theta)",
    "worst_case": "Needed everywhere (worst case)",
}


def method_title(name: str) -> str:
    """Return what a method is called."""
    return _METHOD_TITLES.get(name, name)


def setting_title(name: str) -> str:
    """Return what a setting is called."""
    return _SETTING_TITLES.get(name, name.replace("_", " ").capitalize())
