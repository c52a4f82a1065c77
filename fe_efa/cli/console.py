"""What the command line shows on standard error, and how it ends on every rank."""

import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn

from fe_efa.errors import AccuracyWarning, InputError, SimulationError

_PATIENCE = 3.0  # seconds for which a rank that has failed waits for the others to fail too
_LOG_SECONDS = 10.0  # between progress lines in a log file


class Reporter:
    """Progress bars in a terminal and plain lines elsewhere, from rank 0 only."""

    def __init__(self, speaks: bool) -> None:
        self.speaks, self.notes = speaks, list[str]()
        console = Console(stderr=True)
        columns = ("{task.description:<14}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        self.bars = Progress(
            *columns, console=console, disable=not (speaks and console.is_terminal)
        )
        self._tasks: dict[str, TaskID] = {}
        self._batches: dict[
            str, tuple[int, float]
        ] = {}  # the size of a stage's finished batches, and when it last logged

    def progress(self, stage: str, done: int, total: int) -> None:
        """Show a stage's progress.

        Its batches add up, since their number is not known in advance.
        """
        before, logged = self._batches.get(stage, (0, -_LOG_SECONDS))
        if stage not in self._tasks:
            self._tasks[stage] = self.bars.add_task(stage)
        self.bars.update(self._tasks[stage], completed=before + done, total=before + total)
        if self.speaks and self.bars.disable and time.monotonic() - logged >= _LOG_SECONDS:
            print(f"{stage}: {before + done}/{before + total}", file=sys.stderr, flush=True)
            logged = time.monotonic()
        self._batches[stage] = (before + total * (done == total), logged)

    def warning(self, message: Warning | str, category: type[Warning], *place: Any) -> None:
        """Show a warning once."""
        if str(message) not in self.notes:
            self.notes.append(str(message))
            if self.speaks:
                print(f"warning: {message}", file=sys.stderr, flush=True)


@contextmanager
def session(subject: object = None) -> Iterator[tuple[Any, Reporter]]:
    """Give a command all ranks and a reporter, and turn its errors into one message and a status.

    Messages about bad input begin with the subject, which is the case file.
    """
    from fe_efa.support.environment import require_mpi

    try:
        world = require_mpi()
    except SimulationError as error:
        sys.exit(f"error: {error}")
    failed, reporter = world.Dup(), Reporter(world.rank == 0)
    try:
        with warnings.catch_warnings(action="always", category=AccuracyWarning):
            warnings.showwarning = reporter.warning  # type: ignore[assignment]
            reporter.bars.start()
            try:
                yield world, reporter
            finally:
                if not reporter.bars.disable:
                    reporter.bars.stop()
    except (Exception, KeyboardInterrupt) as error:
        message, status = _describe(error, subject)
        everyone, deadline = (
            failed.Ibarrier(),
            time.monotonic() + _PATIENCE + 0.2 * min(world.rank, 10),
        )
        while not (together := everyone.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
        if world.rank == 0 or not together:
            print(f"error: {message}", file=sys.stderr, flush=True)
        if not together:
            world.Abort(status)
        raise SystemExit(status) from None
    finally:
        failed.Free()


def _describe(error: BaseException, subject: object) -> tuple[str, int]:
    if isinstance(error, InputError):
        return (
            str(error) if subject is None or str(subject) in str(error) else f"{subject}: {error}"
        ), 2
    if isinstance(error, SimulationError | OSError):
        return str(error), 1
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", 1
    if isinstance(error, MemoryError):
        return f"out of memory: {error}", 1
    return "an unexpected failure:\n" + "".join(traceback.format_exception(error)), 1
