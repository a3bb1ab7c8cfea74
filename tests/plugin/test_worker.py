import subprocess
import sys

SCRIPT = """
import time
import napari
from napari._qt.threads.status_checker import StatusChecker
from qtpy.QtCore import QThreadPool
from qtpy.QtTest import QTest
from napari_frame import Cancelled
from napari_frame.plugin.commands import masked

def endless(picture, mask, how, estimator, kind, seed, progress, invented):
    try:
        while True:
            progress.report("Going on", 0.5)
            time.sleep(0.01)
    except Cancelled:
        print("stopped", flush=True)
        raise

def busy_viewer():
    viewer = napari.Viewer()
    viewer.open_sample("napari-frame", "damaged_gravel")
    dock = viewer.window.add_plugin_dock_widget("napari-frame", "Inpaint")[1].dock()
    dock.start()
    while dock.status.text() != "Going on…":
        QTest.qWait(20)
    return viewer

masked.inpaint_picture = endless
closed = busy_viewer()
closed.close()
QThreadPool.globalInstance().waitForDone()
print("closed", flush=True)
left_open = busy_viewer()
assert not closed.layers
# In napari 0.7, its own thread aborts any script that leaves a window open.
for thread in left_open.window._qt_window.findChildren(StatusChecker):
    thread.close_terminate()
    thread.wait()
print("ended", flush=True)
"""


def test_job_stops_when_its_viewer_closes_and_when_the_script_ends(monkeypatch):
    monkeypatch.setenv("NAPARI_CONFIG", "")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=180
    )
    assert done.stdout.split() == ["stopped", "closed", "ended", "stopped"], done.stderr
    assert done.returncode == 0
    assert "Traceback" not in done.stderr
