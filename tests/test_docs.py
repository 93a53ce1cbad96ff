"""The docs' Python, their commands, and what they say about the source."""

import ast
import io
import pathlib
import re
import runpy
import shlex
import sys

import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.cli import catalog, main
from ospiel_ext.cli.cluster import Cluster
from ospiel_ext.core import programs
from tests import toy_games
from tests.small_decks import OneSuit

ROOT = pathlib.Path(__file__).parents[1]
PATHS = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"]
PATHS += sorted(ROOT.glob("docs/*.md"))
PAGES = {path.name: path.read_text(encoding="utf-8") for path in PATHS}
# Commands run as they are written, but for their budgets and these sizes.
SMALL = {
    "deep_cfr": toy_games.SMALL_DEEP_CFR,
    "continuous_deep_cfr": toy_games.SMALL_DEEP_CFR,
    "dncfr": {"width": 16, "batch_size": 500},
    "nfsp": toy_games.SMALL_NFSP,
    "rlccfr": {"slice_seconds": 0.001},
    **toy_games.SMALL_BASELINES,
}
# These install the package or run this suite, as `.ci/run` does, or are benchmarks.
OTHER_PROGRAMS = {"pip", "pytest", "python", "python3"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def commands(page):
    lines = re.split(r"\n|&&", "".join(blocks(page, "sh")).replace("\\\n", ""))
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def write_files(page):
    """Saves each block of Python that begins with a file's name, and returns the other blocks."""
    programs = []
    for program in blocks(page, "python"):
        if named := re.match(r"# (\w+\.py)\n", program):
            pathlib.Path(named[1]).write_text(program)
        else:
            programs.append(program)
    return programs


def run_python(page):
    names = {"__name__": "__main__"}
    for program in write_files(page):
        exec(program, names)
    return names


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for path in tmp_path.glob("*.py"):
        sys.modules.pop(path.stem, None)


def test_the_readmes_python_prints_the_same_score_twice(capsys):
    run_python("README.md")
    ours, openspiels = map(float, capsys.readouterr().out.split())
    assert ours == pytest.approx(openspiels, abs=1e-9)
    assert ours <= 1e-4


def has_solved_its_examples(found):
    high_card = ospiel_ext.make_solver("cfr_plus", pyspiel.load_game("python_high_card"))
    high_card.run(300)
    scores = found["scores"]
    has_trained_seeds = len(set(scores)) == 32 and max(scores) < 0.1
    return (
        has_trained_seeds
        and max(high_card.exploitability() * 100, found["solver"].exploitability()) < 0.2
    )


def declares_sized_actions(found):
    """The page's method overrides the toy game's, in which action 1 is the first amount."""
    (method,) = [x for x in vars(found["MyGame"]).values() if callable(x)]
    game = type("Mine", (toy_games.Guess,), {method.__name__: method})(lambda amount: 1.0)
    (table, *_) = ospiel_ext.make_solver("continuous_deep_cfr", game).algorithm.env.tables
    return table.decisions.legal.shape[1] == 3  # two ordinary actions, and one for all amounts


def has_three_different_small_scores(found):
    scores = {row["median"] for row in found["result"].rows}
    return len(scores) == 3 and 1e-4 < min(scores) < max(scores) < 4e-4


def loses_its_score_to_a_best_response(found):
    response = ospiel_ext.best_response(found["game"], found["policy"])
    result = ospiel_ext.match(found["game"], response, found["policy"], 20_000)
    return result.mean == pytest.approx(found["score"], abs=4 * result.stderr)


CHECKS = {
    "comparing.md": lambda found: found["result"].rows[0]["algorithm"] == "Discounted",
    "deep_cfr.md": declares_sized_actions,
    "devices.md": lambda found: found["solver"].hardware.lanes == 65_536,
    "extending.md": has_solved_its_examples,
    "game_files.md": lambda found: found["value"] == pytest.approx(1 / 7),
    # The hider can always mix evenly over three cells, and so survives a turn at least twice in 3.
    "jax_games.md": lambda found: (
        found["exact"].exploitability() < 1e-3
        and found["bound"].episodes
        and ospiel_ext.expected_returns(found["small"], found["exact"].average_policy())[0]
        > 2 * (2 / 3) ** 3 - 1
    ),
    "large_games.md": loses_its_score_to_a_best_response,
    "study.md": lambda found: (
        (found["value"], found["river"].get_parameters()["pot"])
        == pytest.approx((1, 200), abs=1e-3)
    ),
    "tutorial.md": has_three_different_small_scores,
    "usage.md": lambda found: programs.store is not None,
    "policies.md": lambda found: (
        found["pyspiel"].exploitability(found["game"], found["table"])
        == pytest.approx(found["solver"].exploitability())
    ),
    "vcfr.md": lambda found: found["solver"].episodes == 200,
}


@pytest.mark.slow
@pytest.mark.parametrize("page", [path.name for path in PATHS[2:] if blocks(path.name, "python")])
def test_a_pages_python_runs(page):
    assert CHECKS[page](run_python(page))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_a_pages_commands_run(page, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("c\nq\n"))
    monkeypatch.setattr(Cluster, "_connect", lambda self: None)  # Its example names another host.
    monkeypatch.setattr("os._exit", lambda status: pytest.fail(capsys.readouterr().err))
    source = pathlib.Path(toy_games.__file__).read_text().replace('"tolls"', '"my_game"')
    pathlib.Path("my_game.py").write_text(
        source + "pyspiel.register_game(Tolls().get_type(), Tolls)"
    )
    write_files(page)
    for program, *words in commands(page):
        if pathlib.Path(program).name != "ospiel-ext":
            assert pathlib.Path(program).name in OTHER_PROGRAMS
            continue
        flags = dict(word[2:].split("=", 1) for word in words if re.match(r"--\w+=", word))
        more = {"num_games": 200} if words[0] == "match" else {}
        if words[0] == "solve" and page not in ("tutorial.md", "extending.md"):  # Those run whole.
            more = {
                "iterations": 2 + ("--resume" in words),
                **SMALL.get(flags.get("algorithm"), {}),
            }
            more |= {"batch_size": 64} if page == "universal_poker.md" else {}
            is_on_the_flop = "python_flop" in flags.get("game", "")
            if page == "deep_cfr.md" and is_on_the_flop:
                more |= {"memory_size": 50_000, "ranges": False}
            if page == "dncfr.md" and is_on_the_flop:
                more |= {"ranges": False}
            if page == "deep_cfr_ranges.md":
                more = {"iterations": 1, "width": 32, "train_steps": 2}
        if page == "deep_cfr_ranges.md":  # As in the tests of that method, to share their programs.
            words = [
                word.replace("python_flop_nlhe(", "test_two_suits(stack=7,max_actions=2,")
                for word in words
            ]
        if page == "flop.md":  # With few cards.
            words = [word.replace("python_flop_nlhe", OneSuit.short_name) for word in words]
        if "iterations" in more:
            words = [word for word in words if not word.startswith("--iterations=")]
        status = main.run([*words, *(f"--{name}={value}" for name, value in more.items())])
        is_missed = "target_exploitability" in flags  # Two iterations reach no target.
        assert status == (3 if is_missed else 0), capsys.readouterr().err
        assert "out" not in flags or pathlib.Path(flags["out"]).exists()


def test_the_tables_of_options_are_current_and_cover_every_algorithm():
    updated = runpy.run_path(str(ROOT / "docs" / "generate_options.py"))["updated"]
    for page, text in PAGES.items():
        assert updated(text) == text, f"Run docs/generate_options.py to update {page}."
    covered = " ".join(re.findall(r"<!-- options: (.*) -->", "".join(PAGES.values()))).split()
    assert sorted(covered) == sorted([*ospiel_ext.algorithm_names(), "hardware"])


def test_the_commands_catalog_is_current():
    text = runpy.run_path(str(ROOT / "docs" / "generate_options.py"))["catalog_text"]()
    assert catalog.PATH.read_text() == text, "Run docs/generate_options.py."
    for name in main.COMMANDS:
        assert catalog.command(name) == main.module_of(name).COMMAND


def test_each_equations_function_is_in_its_file():
    rows = re.findall(r"\| `([\w.]+)` \| `([\w/]+\.py)` \|", "".join(PAGES.values()))
    assert len(rows) > 30
    for function, path in rows:
        node = ast.parse((ROOT / "ospiel_ext" / path).read_text(encoding="utf-8"))
        for name in function.split("."):
            (node,) = [child for child in node.body if getattr(child, "name", None) == name]


def test_every_file_that_a_page_names_exists():
    for path in PATHS:
        for name in re.findall(r"\b\w+/[\w/]+\.py\b", PAGES[path.name]):
            assert (ROOT / name).exists() or (ROOT / "ospiel_ext" / name).exists(), (path, name)
        for link in re.findall(r"\]\((?!http)([^)#]+)", PAGES[path.name]):
            assert (path.parent / link).exists(), (path, link)
