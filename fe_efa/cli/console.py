"""What the command line shows on standard error, and how it ends on every rank."""

import logging
import math
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from fe_efa.errors import AccuracyWarning, InputError, SimulationError, warn
from fe_efa.support.environment import lone_tasks, require_mpi
from fe_efa.support.progress import Bars

_PATIENCE = 3.0  # seconds for which a rank that has failed waits for the others to fail too
_LOG_SECONDS = 10.0  # between progress lines in a log file


class Reporter(logging.Handler):
    """Progress, warnings and notes from rank 0: bars in a terminal, and plain lines elsewhere."""

    def __init__(self, is_first_rank: bool) -> None:
        super().__init__()
        self.is_first_rank = is_first_rank
        self.warnings: list[str] = []
        self._bars = Bars(is_first_rank and sys.stderr.isatty())
        self._logged: dict[str, float] = {}  # when each stage last wrote a line
        self._notes: set[str] = set()

    def progress(self, name: str, done: int, total: int | None) -> None:
        """Show that the named stage has done so much of its total, which may be unknown."""
        if self._bars.shown:
            self._bars(name, done, total)
            return
        now = time.monotonic()
        # A count without a total is worth a line only as a sign of life in a long stage.
        last = self._logged.setdefault(name, now if total is None else -math.inf)
        if now - last >= _LOG_SECONDS:
            self._say(f"{name}: {done} so far" if total is None else f"{name}: {done}/{total}")
            self._logged[name] = now

    def emit(self, record: logging.LogRecord) -> None:
        """Show the record as a note, once."""
        if record.getMessage() not in self._notes:
            self._notes.add(record.getMessage())
            self._say(f"note: {record.getMessage()}")

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over warnings, notes and the terminal."""
        logger = logging.getLogger("fe_efa")
        with ExitStack() as undo:
            undo.enter_context(warnings.catch_warnings(action="always", category=AccuracyWarning))
            warnings.showwarning = self._warn  # type: ignore[assignment]
            logger.setLevel(logging.INFO)
            logger.addHandler(self)
            undo.callback(logger.removeHandler, self)
            undo.callback(self._bars.close)
            yield

    def _warn(self, message: Warning | str, *details: Any) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            self._say(f"warning: {message}")

    def _say(self, line: str) -> None:
        if self.is_first_rank:
            self._bars.close()
            print(line, file=sys.stderr, flush=True)


@contextmanager
def session(subject: object = None) -> Iterator[tuple[Any, Reporter]]:
    """Give a command all ranks and a reporter, and turn its errors into one message and a status.

    Messages about bad input begin with the subject, which is the case file.
    """
    try:
        world = require_mpi()
    except SimulationError as error:
        sys.exit(f"error: {error}")
    failures = world.Dup()  # on which nothing else is ever sent
    reporter = Reporter(is_first_rank=world.rank == 0)
    try:
        with reporter.listening():
            if message := lone_tasks(world.size):
                warn(message)
            yield world, reporter
    except (Exception, KeyboardInterrupt) as error:
        message, status = _describe(error, subject)
        together = _all_have_failed(failures)
        if world.rank == 0 or not together:
            print(f"error: {message}", file=sys.stderr, flush=True)
        if not together:
            world.Abort(status)
        raise SystemExit(status) from None
    finally:
        failures.Free()


def _all_have_failed(comm: Any) -> bool:
    """Whether all ranks fail within a few seconds.

    Higher ranks wait longer, so that the lowest of the failed ones prints its message.
    """
    everyone = comm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE + 0.2 * min(comm.rank, 10)
    while not everyone.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def _describe(error: BaseException, subject: object) -> tuple[str, int]:
    """The message and the exit status."""
    if isinstance(error, InputError):
        if subject is None or str(subject) in str(error):
            return str(error), 2
        return f"{subject}: {error}", 2
    if isinstance(error, SimulationError | OSError):
        return str(error), 1
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", 1
    if isinstance(error, MemoryError):
        return f"out of memory: {error}", 1
    return "an unexpected failure:\n" + "".join(traceback.format_exception(error)), 1
