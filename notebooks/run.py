"""Run the tutorials from top to bottom. With --save, keep the new outputs."""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbclient
import nbformat


def tidy(output):
    """Of the error stream, keep only finished progress bars: the rest differs by machine."""
    if output.get("name") != "stderr":
        return output
    output.text = "\n".join(line for line in output.text.splitlines() if "100%|" in line)
    return output if output.text else None


def run(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(
            notebook, timeout=900, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder)
    if "--save" in sys.argv:
        for cell in notebook.cells:
            if "outputs" in cell:
                cell.outputs = [output for output in map(tidy, cell.outputs) if output]
        nbformat.write(notebook, path)
    return path.name


if __name__ == "__main__":
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    named = [Path(argument) for argument in sys.argv[1:] if argument.endswith(".ipynb")]
    with ProcessPoolExecutor(2) as pool:
        for name in pool.map(run, named or sorted(Path(__file__).parent.glob("*.ipynb"))):
            print("ran", name, flush=True)
