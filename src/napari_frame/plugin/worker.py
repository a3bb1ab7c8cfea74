"""Running a job off the main thread, and passing its progress reports on in batches."""

import atexit
import threading
import time
from contextlib import suppress
from typing import Any
from weakref import WeakSet

from napari.qt.threading import create_worker
from qtpy.QtCore import QObject, QThreadPool, QTimer, Signal

from napari_frame.errors import Cancelled
from napari_frame.hints import Shape
from napari_frame.progress import Report
from .commands.job import Job

#: The shortest time between two batches of reports.
_MIN_REPORT_INTERVAL_MS = 80
#: The longest time between two batches of reports.
_MAX_REPORT_INTERVAL_MS = 500
#: The pause after drawing a batch is this many times the drawing's time, to stay responsive.
_PAUSE_FACTOR = 3


class _Mailbox:
    """The state that a job's threads share with the main thread. It holds no Qt objects."""

    def __init__(self) -> None:
        self.closed, self.warning = False, ""
        self._lock = threading.Lock()
        self._reports: dict[tuple[bool, bool, Shape | None], Report] = {}

    def post(self, report: Report) -> None:
        """Store a report, or raise `Cancelled` if the mailbox is closed.

        The report replaces an uncollected one of the same kind and origin. Its kind is whether it
        has a preview and whether it has features.
        """
        if self.closed:
            raise Cancelled
        self.warning = self.warning or report.warning
        key = (report.has_preview, bool(report.features), report.origin)
        with self._lock:
            self._reports.pop(key, None)
            self._reports[key] = report

    def collect(self) -> list[Report]:
        """Remove the stored reports and return them, oldest first."""
        with self._lock:
            reports, self._reports = self._reports, {}
        return list(reports.values())

    def close(self, *_: object) -> None:
        """Make the job stop at its next report."""
        self.closed = True


#: The mailboxes of all runs that still exist.
_MAILBOXES: WeakSet[_Mailbox] = WeakSet()


@atexit.register
def _stop_all() -> None:
    """Stop all jobs and wait for them, since Python aborts if it exits while a worker runs."""
    if _MAILBOXES:
        for mailbox in list(_MAILBOXES):
            mailbox.close()
        with suppress(RuntimeError):  # Qt has shut down already, and has waited for its threads.
            if pool := QThreadPool.globalInstance():
                pool.waitForDone()


class Run(QObject):
    """One run of a job. Exactly one of `succeeded`, `failed` and `cancelled` is emitted.

    Cancelling does not wait for the thread, which may be busy in numba's compiler. The run ends at
    once, and the thread stops at its next report, which is dropped. Deleting the run also stops the
    thread.
    """

    reported = Signal(list)
    succeeded = Signal(object)
    failed = Signal(object)
    cancelled = Signal()

    def __init__(self, job: Job[Any], parent: QObject) -> None:
        super().__init__(parent)
        self._mailbox = mailbox = _Mailbox()
        _MAILBOXES.add(mailbox)
        self.destroyed.connect(mailbox.close)

        def post(report: Report) -> None:
            if worker.abort_requested:  # napari quits its workers when its window closes.
                mailbox.close()
            mailbox.post(report)

        def texture_job() -> tuple[Any, Exception | None]:
            # Errors are returned, because napari would swallow a RuntimeError, and would show any
            # other error with a traceback.
            try:
                return job.compute(post), None
            except Exception as error:
                return None, error

        self._worker = worker = create_worker(texture_job, _start_thread=False)
        worker.returned.connect(self._on_returned)
        self._first_interval_ms = _MAX_REPORT_INTERVAL_MS if job.brief else _MIN_REPORT_INTERVAL_MS
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._on_tick)

    @property
    def warning(self) -> str:
        """The first warning that the job has reported, or an empty string."""
        return self._mailbox.warning

    def start(self) -> None:
        """Start the job."""
        self._timer.start(self._first_interval_ms)
        self._worker.start()

    def cancel(self) -> None:
        """End the run now."""
        if self._end():
            self.cancelled.emit()

    def _end(self) -> bool:
        """Stop passing reports on, tell the job to stop, and return whether the run was active."""
        was_running = self._timer.isActive()
        self._timer.stop()
        self._mailbox.close()
        return was_running

    def _on_tick(self) -> None:
        if self._worker.abort_requested:
            self.cancel()
        elif reports := self._mailbox.collect():
            start = time.monotonic()
            self.reported.emit(reports)
            interval_ms = round(_PAUSE_FACTOR * 1000 * (time.monotonic() - start))
            self._timer.setInterval(
                min(max(interval_ms, _MIN_REPORT_INTERVAL_MS), _MAX_REPORT_INTERVAL_MS)
            )

    def _on_returned(self, result: tuple[Any, Exception | None]) -> None:
        outcome, error = result
        if isinstance(error, Cancelled):
            self.cancel()
        elif self._end():
            if error is None:
                self.succeeded.emit(outcome)
            else:
                self.failed.emit(error)
