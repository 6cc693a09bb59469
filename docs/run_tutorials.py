"""Run the tutorials, and save their outputs in them: python docs/run_tutorials.py"""

import tempfile
import warnings
from pathlib import Path

import nbclient
import nbformat

from lsfd_opt.files.atomic import atomic

TUTORIALS = sorted(Path(__file__).parent.glob("tutorials/*.ipynb"))


def executed(path):
    """The notebook, run in a fresh kernel. The files that it writes go to a scratch folder."""
    notebook = nbformat.read(path, as_version=4)
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        warnings.catch_warnings(),
    ):
        # On Windows, zmq says that it starts a thread for what the event loop lacks.
        warnings.filterwarnings("ignore", "Proactor event loop", RuntimeWarning)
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
