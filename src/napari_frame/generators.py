"""Textures that need no example: random fractals and pairwise Gibbs fields."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from napari_frame.arrays.picture import checked_shape
from napari_frame.errors import InputError
from napari_frame.filters.responses import backward, forward, frequencies
from napari_frame.hints import Floats, Ints, Seed, Shape
from napari_frame.methods.gibbs.chain import Chain
from napari_frame.methods.gibbs.cliques import Clique, axis_offsets
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed, stream
from napari_frame.settings import Settings, setting, validated
from napari_frame.tiling.synthesis import MOST_IN_MEMORY

__all__ = ["fractal", "pairwise"]

Potential = Literal["gaussian", "ising", "geman"]

#: The potentials of a difference of levels, with the constants of Kersten's lecture.
_POTENTIALS = {
    "gaussian": lambda step: (step / 1.25) ** 2,
    "ising": lambda step: (step != 0).astype(float),
    "geman": lambda step: np.sqrt((step / 0.25) ** 2 / (1 + (step / 0.25) ** 2)),
}


@validated
class _Arguments(Settings):
    """The limits of the generators' arguments."""

    dimension: float = setting(3.5, "", 3, 4)
    potential: Potential = setting("ising", "")
    levels: int = setting(16, "", 2, 64)
    temperature: float = setting(1.0, "", 1e-3, 1e6)
    sweeps: int = setting(1, "", 0, 10**7)


def fractal(shape: Sequence[int], dimension: float = 3.5, *, rng: Seed = None) -> Floats:
    """Return a tileable random fractal of mean 0 and standard deviation 1.

    Parameters
    ----------
    shape : tuple of int
    dimension : float
        From 3 to 4, as in Kersten's lecture. The amplitude falls with the frequency as
        ``f ** (2 * dimension - 8)``, so 3.5 gives the 1/f of natural images, and 4 white noise.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    array of float

    Examples
    --------
    >>> round(float(nf.generators.fractal((64, 64), 3.2, rng=0).std()), 3)
    1.0
    """
    shape, exponent = _checked(shape), _Arguments(dimension=dimension).dimension - 4
    squares = np.asarray(sum(along_axis**2 for along_axis in np.ix_(*frequencies(shape))))
    amplitude = np.power(squares, exponent, out=np.zeros_like(squares), where=squares > 0)
    noise = stream(root_seed(rng)).standard_normal(shape)
    field = backward(forward(noise, shape) * amplitude, shape)
    return field / (field.std() or 1)


def pairwise(
    shape: Sequence[int],
    potential: Potential = "ising",
    *,
    levels: int = 16,
    temperature: float = 0.25,
    anneal: bool = False,
    sweeps: int = 50,
    rng: Seed = None,
    progress: Listener | None = None,
) -> Ints:
    """Return a tileable Gibbs field with one potential on the differences of nearest neighbours.

    Parameters
    ----------
    shape : tuple of int
    potential : {"ising", "gaussian", "geman"}
        The energy of a difference of levels. Ising's is 1 for any difference but 0, which gives
        flat patches. The Gaussian one is quadratic, which gives smooth clouds. Geman's rises
        steeply and levels off at 1.
    levels : int
        The number of grey levels, from 2 to 64.
    temperature : float
        The energies are divided by it.
    anneal : bool
        Whether sweep t = 1, 2, ... runs at ``temperature / (1 + log(t))``.
    sweeps : int
        How often the Gibbs sampler visits each pixel, starting from white noise.
    rng, progress : optional
        As for `learn`.

    Returns
    -------
    array of uint8

    Examples
    --------
    >>> np.unique(nf.generators.pairwise((64, 64), "ising", levels=2, temperature=2, rng=0))
    array([0, 1], dtype=uint8)
    """
    shape = _checked(shape)
    _Arguments(potential=potential, levels=levels, temperature=temperature, sweeps=sweeps)
    random, reporter = stream(root_seed(rng)), Progress(progress)
    cliques = [Clique("difference", (step,), levels) for step in axis_offsets(len(shape))]
    energies = [_POTENTIALS[potential](np.arange(1 - levels, levels))] * len(shape)
    chain = Chain(random.integers(levels, size=shape), levels, cliques)
    for sweep in range(1, sweeps + 1):
        cooling = 1 + np.log(sweep) if anneal else 1.0
        chain.sweep(energies, random, temperature / cooling)
        reporter.report("Sampling", sweep / sweeps, chain.levels)
    return chain.levels


def _checked(shape: Sequence[int]) -> Shape:
    ndim = len(shape) if np.ndim(shape) == 1 and len(shape) else 2
    lengths = checked_shape(shape, ndim, "shape")
    if np.prod(lengths, dtype=float) > MOST_IN_MEMORY:
        raise InputError(
            f"The shape {lengths} has over {MOST_IN_MEMORY:,} pixels. Give a smaller one."
        )
    return lengths
