"""The command `fe-efa`."""

from fe_efa.cli.commands import main

__all__ = ["main"]
