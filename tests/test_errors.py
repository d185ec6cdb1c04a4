from pathlib import Path

import pytest

import scieof_xr as sx
from scieof_xr._errors import warn


def test_a_warning_points_at_a_script_whose_name_starts_like_the_package():
    script = f"{Path(sx.__file__).parent}_demo.py"
    with pytest.warns(sx.SCIEOFWarning) as caught:
        exec(compile("warn('doubt')", script, "exec"), {"warn": warn})
    assert caught[0].filename == script
