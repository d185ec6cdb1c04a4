import re
import runpy
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_gallery_shows_the_small_pictures_that_its_script_draws():
    script = runpy.run_path(str(DOCS / "gallery.py"))
    drawn = {draw.__name__ for draw in script["PICTURES"]}
    sizes = {file.stem: file.stat().st_size for file in script["FOLDER"].iterdir()}
    assert (
        drawn
        == set(sizes)
        == set(re.findall(r"(\w+)\.png", (DOCS / "gallery.md").read_text("utf-8")))
    )
    assert max(sizes.values()) < 100_000
