"""Following the manual's pages as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from support import ROOT

NOTEBOOK = ROOT / "docs/convergence.ipynb"


def blocks(page, language=r"\w+"):
    """The code blocks of a page in some language, as pairs of the language and the text."""
    return re.findall(rf"```({language})\n(.*?)```", (ROOT / page).read_text(), re.S)


def follow(page, folder):
    """Do all that the page says in the folder; return what each block prints and shows."""
    [name] = re.findall(r"Save this as `(.+?)`", (ROOT / page).read_text())
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    pairs = []
    for language, text in blocks(page):
        if language == "toml":
            (folder / name).write_text(text)
        elif language == "text":
            pairs[-1][1] = text
        else:
            command = ["sh", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(
                command, cwd=folder, env=env, capture_output=True, text=True, timeout=250,
                stdin=subprocess.DEVNULL,
            )  # fmt: skip
            assert done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr
            pairs.append([done.stdout, None])
    return pairs


def executed(folder):
    """The notebook, after it has been run in the folder."""
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    client = NotebookClient(notebook, timeout=200, record_timing=False)
    return client.execute(cwd=str(folder))
