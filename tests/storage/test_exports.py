import csv
import io
import json
import pathlib
import re

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext.poker.games.subgame import range_text
from ospiel_ext.storage import sheets
from tests import toy_games

KUHN = pyspiel.load_game("kuhn_poker")
POLICY = toy_games.random_policy(KUHN)
SCORE = reference.exploitability(KUHN, POLICY)
SAMPLES = pathlib.Path(__file__).parent / "samples" / "exports_v1"


@pytest.fixture
def text(tmp_path):
    ospiel_ext.export_policy(POLICY, tmp_path / "original.csv")
    return (tmp_path / "original.csv").read_text()


def score(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ospiel_ext.exploitability(KUHN, ospiel_ext.load_policy(path))


def resaved(text, change=lambda row: row, **dialect):
    output = io.StringIO()
    csv.writer(output, **dialect).writerows(map(change, csv.reader(io.StringIO(text))))
    return output.getvalue()


VARIANTS = {
    "as it is": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: resaved(text, delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "semicolons": lambda text: "sep=;\n" + resaved(text, delimiter=";").replace(".", ","),
    "quoted commas": lambda text: resaved(text, quoting=csv.QUOTE_ALL).replace(".", ","),
    "blank rows": lambda text: text.replace("\n", "\r\n,,,,,,\r\n\r\n"),
    "a title": lambda text: ("My stratégie,,,\n\n" + text).encode("cp1252"),
    "letter case": lambda text: text.replace("player,state", " Player , STATE", 1),
    "columns moved": lambda text: resaved(text, lambda row: [*row[::-1], "note"]),
    "old Mac lines": lambda text: text.replace("\n", "\r"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_csv_as_spreadsheets_save_it_scores_the_same(variant, text, tmp_path):
    assert score(tmp_path / "p.csv", VARIANTS[variant](text)) == pytest.approx(SCORE, abs=1e-12)


@pytest.mark.parametrize("name", ["policy.csv", "policy.json"])
def test_the_released_samples_still_open(name):
    assert ospiel_ext.exploitability(KUHN, ospiel_ext.load_policy(SAMPLES / name)) == pytest.approx(
        SCORE
    )


@pytest.mark.parametrize(
    ("pattern", "new", "message"),
    [
        (r"0,\[0\],0,", "0,[7],0,", r"line 2: player 0 has no state '7'"),
        (r"0,\[0\],1,", "0,[0],5,", r"line 3: action '5' is illegal"),
        (r"0,\[0\],1,", "0,[0],0,", r"line 3: it repeats line 2"),
        (r"0,\[0\],0,", "two,[0],0,", r"line 2: the player must be"),
        (r"\],0\.\d+", "],0.999", r"lines 2, 3: .* sum to 1\.\d+, not 1"),
        (r"\],0\.\d+", "],-1", r"line 2: the probability must be"),
        (r"\],0\.\d+", "],", r"line 2: the probability must be"),
        (r"\],0\.", "],0,", r"line 2 has more cells"),
        (r"0,\[1\],.*\n.*\n", "", r"player 0's state '1' is missing"),
        (r"0,\[0\],.*\n.*\n", "", r"names no game"),
        (r"probability", "chance", r"no line is a header"),
        (r",,2\n", ",leduc_poker,2\n", r"line 2 is for kuhn_poker\(\) and line 3 is for leduc"),
        (r",2\n", ",9\n", r"line 2, has format version 9.*Upgrade"),
    ],
)
def test_a_wrong_csv_is_named_with_its_line(pattern, new, message, text, tmp_path):
    with pytest.raises(ospiel_ext.Error, match=message):
        score(tmp_path / "p.csv", re.sub(pattern, new, text, count=1))


def test_json_can_be_edited_and_reformatted(tmp_path):
    ospiel_ext.export_policy(POLICY, tmp_path / "p.json")
    whole = json.loads((tmp_path / "p.json").read_text())
    for item in whole["states"]:
        item["probabilities"] = {"0": "50%", "1": 0.5}
    assert score(tmp_path / "p.json", json.dumps(whole, indent=2)) == pytest.approx(11 / 24)
    whole["states"][3]["state"] = "nowhere"
    text = json.dumps(whole, indent=2)
    line = 1 + text[: text.index("nowhere")].count("\n")
    with pytest.raises(ospiel_ext.Error, match=f"line {line}: player 0 has no state"):
        score(tmp_path / "p.json", text)


@pytest.mark.parametrize("name", [toy_games.GOOFSPIEL, "python_preflop_nlhe(stack=5)"])
@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_states_of_many_lines_and_classes_of_hands_come_back(name, suffix, tmp_path):
    solver = ospiel_ext.make_solver("dcfr_plus", pyspiel.load_game(name))
    solver.run(3)
    ospiel_ext.export_policy(solver.average_policy(), tmp_path / f"p.{suffix}")
    loaded = ospiel_ext.load_policy(tmp_path / f"p.{suffix}")
    assert ospiel_ext.nash_conv(solver.game, loaded) == pytest.approx(solver.nash_conv(), abs=1e-12)


@pytest.mark.slow
@given(st.text() | st.sampled_from(["=1+1", "-3", "007", "1/2", " a\n", "\\n", "[x]", "\\"]))
def test_any_text_is_inert_in_a_cell_and_comes_back(text):
    cell = sheets.guarded(text)
    assert re.fullmatch(r"\[[ -~]*\]", cell)
    assert sheets.unguarded(cell) == text


@given(
    st.sampled_from(["policy.csv", "policy.json"]),
    st.floats(0, 1),
    st.binary(max_size=6),
    st.integers(0, 9),
)
def test_a_mangled_file_is_refused_or_is_a_policy(tmp_path_factory, name, where, noise, cut):
    data = (SAMPLES / name).read_bytes()
    index = int(where * len(data))
    try:
        found = score(
            tmp_path_factory.getbasetemp() / name, data[:index] + noise + data[index + cut :]
        )
    except ospiel_ext.Error:
        return
    assert found == pytest.approx(SCORE, abs=1e-4)


@pytest.mark.parametrize("num_hands", [2, 1000])
def test_an_export_holds_its_game_once_in_cells_that_a_spreadsheet_keeps(num_hands, tmp_path):
    weights = np.random.default_rng(0).random(1326) * (np.arange(1326) >= 1326 - num_hands)
    parameters = {"range0": range_text.as_hands(weights), "range1": "KK", "abstraction": "allin"}
    game = pyspiel.load_game("python_holdem_subgame", parameters)
    ospiel_ext.export_policy(pyspiel.UniformPolicy(), tmp_path / "p.csv", game=game)
    header, *lines = (tmp_path / "p.csv").read_text().splitlines()
    cells = [row["game"] for row in csv.DictReader([header, *lines])]
    assert sum(map(len, cells)) < len(str(game)) + 20
    assert max(map(len, cells)) < 32_767
    (tmp_path / "p.csv").write_text("\n".join([header, *sorted(lines, reverse=True)]))
    assert str(ospiel_ext.load_policy(tmp_path / "p.csv").game) == str(game)


def test_an_export_that_would_be_too_large_is_refused_before_it_is_made(tmp_path):
    game = pyspiel.load_game("python_holdem_subgame(board=Th3h2h5c,stack=1000,abstraction=large)")
    boards = [card for card in game.deck if card not in "Th3h2h5c"]
    with pytest.raises(ospiel_ext.Error, match=r"rows and take [\d.]+ GB"):
        ospiel_ext.export_policy("random", tmp_path / "p.csv", game=game, boards=boards)
