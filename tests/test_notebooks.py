import pathlib

import nbclient
import nbformat
import pytest
from matplotlib import pyplot

from tests.toy_games import SMALL_DEEP_CFR, SMALL_NFSP

FOLDER = pathlib.Path(__file__).parents[1] / "colabs"
KUHN = {"GAME": "kuhn_poker", "SECONDS": 1}
IN_A_KERNEL = "your_own_game"  # It registers a game, which would stay registered here.
SMALL = {
    "quick_start": {"ITERATIONS": 20, "STACK": 10},
    "your_own_game": {},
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
