"""Seeding: each part of a job gets its random numbers from the job's seed and its position."""

import numpy as np

from napari_frame.errors import InputError
from napari_frame.hints import Rng, Seed


def root_seed(rng: Seed) -> int:
    """Return the job's seed, drawn from what the user gave."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng={rng!r} is not a seed. Give a whole number from 0 up, a numpy Generator or None."
        ) from error


def stream(seed: int, *position: int) -> Rng:
    """Return the random generator for the part of a job at a position, such as a tile's index."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=position))
