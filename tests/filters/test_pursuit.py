import pytest

from napari_frame import PursuitSettings
from napari_frame.filters.pursuit import pursue
from napari_frame.progress import SILENT


class Overlapping:
    """Candidates of which "b" has little left to give once "a" is in."""

    def __init__(self):
        self.chosen = []

    def rank(self):
        gains = {"a": 5.0, "b": 0.5 if "a" in self.chosen else 4.0, "c": 3.0, "d": -1.0}
        return [(name, gain) for name, gain in gains.items() if name not in self.chosen]

    def adopt(self, chosen, progress):
        self.chosen += [name for name, _ in chosen]


@pytest.mark.parametrize(
    ("most", "least", "batch", "expected"),
    [(9, 0, 1, "acb"), (2, 0, 1, "ac"), (9, 1, 1, "ac"), (0, 0, 1, ""), (3, 0, 2, "abc")],
)
def test_pursuit_is_greedy_and_stops(most, least, batch, expected):
    search = Overlapping()
    pursue(search, PursuitSettings(max_features=most, min_gain=least), SILENT, batch)
    assert "".join(search.chosen) == expected


def test_a_required_feature_comes_first_whatever_its_gain():
    search = Overlapping()
    pursue(search, PursuitSettings(max_features=2), SILENT, is_required=lambda name: name == "d")
    assert search.chosen == ["d", "a"]
