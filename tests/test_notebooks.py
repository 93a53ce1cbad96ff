import importlib.util
import io
import pathlib
import subprocess
import sys
import types
import zipfile

import nbclient
import nbformat
import pytest
from matplotlib import pyplot

from tests.toy_games import SMALL_DEEP_CFR, SMALL_NFSP

pytestmark = pytest.mark.slow

FOLDER = pathlib.Path(__file__).parents[1] / "colabs"
KUHN = {"GAME": "kuhn_poker", "SECONDS": 1}
IN_A_KERNEL = "your_own_game"  # It registers a game, which would stay registered here.
SMALL = {
    "quick_start": {"ITERATIONS": 20, "STACK": 10},
    "your_own_game": {},
    "jax_game": {"TURNS": 6, "ITERATIONS": 3, "RESPONSE_EPISODES": 1000},
    "dncfr": KUHN | {"OPTIONS": {"width": 16, "batch_size": 500}},
    "nfsp": KUHN | {"OPTIONS": SMALL_NFSP},
    "continuous_deep_cfr": {"STACK": 4, "SECONDS": 1, "OPTIONS": SMALL_DEEP_CFR},
    "vcfr": {"MAX_BID": 1, "ROUNDS": 100},
    "rlccfr": KUHN,
    "river_spot": {"ITERATIONS": 20},
}


def test_every_notebook_is_run():
    assert {path.stem for path in FOLDER.glob("*.ipynb")} == set(SMALL)


def small(name):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    (cell,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
    for parameter, value in SMALL[name].items():
        assert f"{parameter} = " in cell.source
        cell.source += f"\n{parameter} = {value!r}"
    return notebook


@pytest.mark.parametrize("name", sorted(SMALL.keys() - {IN_A_KERNEL}))
def test_a_notebook_runs_and_draws(name, tmp_path, monkeypatch):
    """Runs its cells in this process, where their programs may be compiled already."""
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    pyplot.close("all")
    names = {"__name__": name}
    for cell in small(name).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert pyplot.gcf().axes[0].has_data()
    pyplot.gcf().savefig("last.png")


def test_a_notebook_shows_its_pictures_in_a_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbclient.execute(small(IN_A_KERNEL), cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def install_cell(name):
    cells = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4).cells
    (source,) = [cell.source for cell in cells if "\nSOURCE = " in cell.source]
    return source


def test_all_notebooks_install_alike():
    assert len(set(map(install_cell, SMALL))) == 1


def zipped(*names):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, name)
    return content.getvalue()


@pytest.fixture
def install_on_colab(monkeypatch, tmp_path):
    """Runs the install cell without the package, and returns what pip is asked to install."""

    def install(uploads):
        asked, colab = [], types.ModuleType("google.colab")
        colab.files = types.SimpleNamespace(upload=lambda: uploads)

        def pip(command, **_):
            asked.append(pathlib.Path(command[-1]))
            return subprocess.CompletedProcess(command, 0)

        with monkeypatch.context() as patch:
            patch.setattr("tempfile.tempdir", str(tmp_path))
            patch.setattr(importlib.util, "find_spec", lambda name: None)
            patch.setattr(subprocess, "run", pip)
            if uploads is not None:
                patch.setitem(sys.modules, "google.colab", colab)
            exec(install_cell("quick_start"), {})
        return asked[0]

    return install


@pytest.mark.parametrize("suffix", ["", " (1)"])
def test_a_fresh_colab_installs_an_uploaded_wheel(install_on_colab, suffix):
    wheel = install_on_colab({f"ospiel_ext-1.0-py3-none-any{suffix}.whl": b"a wheel"})
    assert (wheel.name, wheel.read_bytes()) == ("ospiel_ext-1.0-py3-none-any.whl", b"a wheel")


@pytest.mark.parametrize(
    "names",
    [
        ["pyproject.toml"],
        ["clone/pyproject.toml", "clone/.venv/other/pyproject.toml", "__MACOSX/clone/._setup.py"],
    ],
)
def test_a_fresh_colab_installs_an_uploaded_zip(install_on_colab, names):
    project = install_on_colab({"ospiel-ext.zip": zipped(*names)})
    assert (project / "pyproject.toml").read_text() == names[0]


@pytest.mark.parametrize("uploads", [None, {}, {"notes.txt": b""}, {"a.zip": zipped("notes.txt")}])
def test_without_a_usable_upload_it_says_how_to_build_one(install_on_colab, uploads):
    with pytest.raises(RuntimeError, match="git archive"):
        install_on_colab(uploads)
