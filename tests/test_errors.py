from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from napari_frame.errors import ConvergenceWarning, collected_warnings, warn


def test_each_thread_collects_only_its_warnings_and_each_once():
    barrier = Barrier(2, timeout=30)

    def job(name):
        with collected_warnings() as messages:
            barrier.wait()
            warn(name)
            warn(name)
            barrier.wait()
        return messages

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(job, ["first", "second"])) == [["first"], ["second"]]


def test_a_warning_that_nothing_collects_is_pythons():
    with collected_warnings():
        pass
    with pytest.warns(ConvergenceWarning, match="far off"):
        warn("far off", ConvergenceWarning)
