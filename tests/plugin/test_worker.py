import subprocess
import sys

import pytest

SCRIPT = """
import threading, time
import napari
from qtpy.QtTest import QTest
from napari_frame import Cancelled, Report, api

running = threading.Event()

def endless(*args, progress, **kwargs):
    try:
        while True:
            running.set()
            progress(Report("Going on", 0.5))
            time.sleep(0.002)
    except Cancelled:
        print("stopped", flush=True)
        raise

api.inpaint = endless
viewer = napari.Viewer()
viewer.open_sample("napari-frame", "damaged_gravel")
viewer.window.add_plugin_dock_widget("napari-frame", "Inpaint")[1].start()
while not running.is_set() or "preview" not in viewer.layers:
    QTest.qWait(20)
"""
CLOSING = """
from qtpy.QtCore import QThreadPool
viewer.close()
QThreadPool.globalInstance().waitForDone()
QTest.qWait(200)
assert not viewer.layers
"""


@pytest.mark.parametrize("ending", ["", CLOSING], ids=["script ends", "viewer closes"])
def test_running_job_stops_cleanly(ending, monkeypatch):
    monkeypatch.setenv("NAPARI_CONFIG", "")
    command = [sys.executable, "-c", SCRIPT + ending]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.strip()) == (0, "stopped"), done.stderr
    assert "Traceback" not in done.stderr
