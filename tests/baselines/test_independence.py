import re
from pathlib import Path

import scieof_xr as sx


def test_the_competitors_share_no_gaussian_model_with_ours():
    sources = {
        path.name: path.read_text() for path in Path(sx.baselines.__file__).parent.glob("*.py")
    }
    assert "_kriging.py" in sources
    assert [name for name, text in sources.items() if re.search(r"\b_gp\b", text)] == []
