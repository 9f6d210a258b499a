import pytest

from tools import generate


@pytest.mark.parametrize("make", [generate.stubs, generate.openapi])
def test_generated_files_are_fresh(make):
    stale = [path.name for path, text in make().items() if not path.exists() or path.read_text() != text]
    assert not stale, "run `python tools/generate.py`"
