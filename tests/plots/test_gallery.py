import runpy
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_manual_shows_the_small_pictures_that_its_script_draws():
    script = runpy.run_path(str(DOCS / "gallery.py"))

    def shown(pages):
        return {name for p in pages for name in script["PICTURE"].findall(p.read_text("utf-8"))}

    drawn = {draw.__name__ for draw in script["PICTURES"]} | shown(script["PAGES"])
    sizes = {file.stem: file.stat().st_size for file in script["FOLDER"].iterdir()}
    assert drawn == set(sizes) == shown(DOCS.glob("*.md"))
    assert max(sizes.values()) < script["LARGEST"]
