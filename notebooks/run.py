"""Run the notebooks on the real data, and store their outputs small and without local paths.

Run: SCIEOF_TEST_DATA=FOLDER python notebooks/run.py [NAME ...]
"""

import base64
import io
import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

HERE = Path(__file__).resolve().parent
# The path of its cell, with which a warning starts, and progress bars.
NOISE = re.compile(r"^\S+\.py:\d+: |^.*\d%\|.*\n?", re.MULTILINE)


def smaller(picture):
    image, buffer = Image.open(io.BytesIO(base64.b64decode(picture))), io.BytesIO()
    image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        buffer, "png", optimize=True
    )
    return base64.b64encode(buffer.getvalue()).decode()


def run(file):
    notebook = nbformat.read(file, as_version=4)
    resources = {"metadata": {"path": HERE}}
    NotebookClient(
        notebook, record_timing=False, resources=resources, coalesce_streams=True
    ).execute()
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if "STAND-IN" in output.get("text", ""):
            sys.exit(f"{file.name} found no real data, and is left as it was.")
        if "text" in output:
            output.text = NOISE.sub("", output.text)
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = smaller(output.data["image/png"])
    for cell in (cell for cell in notebook.cells if cell.get("outputs")):
        cell.outputs = [output for output in cell.outputs if output.get("text", "x").strip()]
    nbformat.write(notebook, file)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # it would keep the pictures out of the notebook
    for name in sys.argv[1:] or sorted(file.stem for file in HERE.glob("*.ipynb")):
        run(HERE / f"{name}.ipynb")
