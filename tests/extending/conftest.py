import pathlib
import re
import runpy
import sys

import pytest

DOCS = pathlib.Path(__file__).parents[2] / "docs"


@pytest.fixture
def users_file(tmp_path, monkeypatch):
    """Gives a function that saves a file from the docs, imports it, and returns its path."""
    monkeypatch.chdir(tmp_path)
    pages = "".join((DOCS / name).read_text() for name in ("tutorial.md", "extending.md"))

    def save(name, is_imported=True):
        path = tmp_path / name
        path.write_text(re.search(rf"```python\n(# {name}\n.*?)```", pages, re.DOTALL)[1])
        if is_imported:
            runpy.run_path(str(path))
        return path

    yield save
    for path in tmp_path.glob("*.py"):
        sys.modules.pop(path.stem, None)
