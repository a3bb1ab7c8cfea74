"""The methods, by name."""

from napari_frame.errors import InputError
from napari_frame.methods.baselines import EfrosLeung, Gaussian, HeegerBergen, Iid
from napari_frame.methods.frame import Frame
from napari_frame.methods.julesz import Julesz
from napari_frame.methods.multiscale.texture import Multiscale
from napari_frame.methods.nested.texture import Nested
from napari_frame.methods.texture import Texture
from napari_frame.settings import Settings

DEFAULT = "multiscale"

METHODS: dict[str, type[Texture]] = {
    "multiscale": Multiscale,
    "frame": Frame,
    "julesz": Julesz,
    "nested": Nested,
    "iid": Iid,
    "gaussian": Gaussian,
    "heeger-bergen": HeegerBergen,
    "efros-leung": EfrosLeung,
}


def choose(method: str, settings: Settings | None) -> tuple[str, Settings]:
    """A method's name and settings. Settings of another method name it when none is given."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from: {', '.join(METHODS)}.")
    if settings is None:
        return method, METHODS[method].Settings()
    owner = next((name for name, kind in METHODS.items() if type(settings) is kind.Settings), None)
    if owner is None or method not in (owner, DEFAULT):
        raise InputError(
            f"The method {method!r} cannot take a {type(settings).__name__} as its settings. "
            f"Give a {METHODS[method].Settings.__name__}, or None."
        )
    return owner, settings
