"""Run the tutorials, and save their outputs in them: python docs/run_tutorials.py"""

import tempfile
from pathlib import Path

import nbclient
import nbformat

from lsfd_opt.files.atomic import atomic

TUTORIALS = sorted(Path(__file__).parent.glob("tutorials/*.ipynb"))


def executed(path):
    """The notebook, run in a fresh kernel. The files that it writes go to a scratch folder."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(
            notebook,
            record_timing=False,
            coalesce_streams=True,
            resources={"metadata": {"path": folder}},
        )
        return client.execute()


if __name__ == "__main__":
    for path in TUTORIALS:
        text = nbformat.writes(executed(path))
        with atomic(path) as stream:
            stream.write(f"{text}\n".encode())
