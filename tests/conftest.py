import pytest
from textures import QUICK, micrograph

import napari_frame as nf


@pytest.fixture(scope="session")
def quick_model():
    return nf.learn(micrograph((96, 96)), settings=QUICK, rng=0)
