"""The command line, with a SIGUSR1 that arrives once the time loop has begun."""

import signal

from fe_efa.cli import main
from fe_efa.cli.console import Reporter


def progress(self, name, done, total):
    if name == "time steps" and done:
        signal.raise_signal(signal.SIGUSR1)


Reporter.progress = progress
main()
