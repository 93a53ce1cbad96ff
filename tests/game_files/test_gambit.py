import fractions
import itertools
import pickle
import re

import numpy as np
import pyspiel
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ospiel_ext
from ospiel_ext.game_files import nfg, source
from tests import toy_games

# It has an outcome on an inner node, numbers that stand for earlier parts, and equal labels.
EFG = """EFG 2 R "Café \\"one\\"" { "A" "B" }
"A comment
on two lines"
c "" 1 "" { "low" 1/4 "high" .75 } 1 "ante" { -1, 1 }
p "" 1 7 "" { "go" "go" } 0
t "" 2 "win" { 4 -4 }
p "" 2 1 "B's" { "x" "y" } 0
t "" 2
t "" 0
p "" 1 7 0
t "" 3 "" {-2e0,2}
p "" 2 1 2 "win" { 4, -4 }
t "" 3
t "" 0
"""
EFG_VALUE = -1 + (4 / 2 + 4 / 4) / 4 + 3 / 4 * (-2 / 2 + 2 / 4 + 4 / 4)
NFG = 'NFG 1 R "g" { "A" "B" } { 2 2 }\n\n3 -3 -2 2 -1 1 1 -1\n'
OUTCOMES = """NFG 1 D "g" { "A" "B" } { { "up" "down" } { "left" "right" } } "A comment"
{ { "a" 3, -3 } { "b" -2 2 } { "c" -1, 1 } { "d" 1/1, -1 } }
1 2 3 4"""


def uniform_returns(game):
    return ospiel_ext.expected_returns(game, pyspiel.UniformPolicy())


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("code", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_do_not_matter(tmp_path, code, end):
    (path := tmp_path / "a game (1).txt").write_bytes(EFG.replace("\n", end).encode(code))
    game = ospiel_ext.load_game(str(path))
    assert game.get_type().long_name == 'Café "one"'
    assert uniform_returns(game) == pytest.approx([EFG_VALUE, -EFG_VALUE])


def test_a_tree_keeps_openspiels_contract_and_pickles_without_its_file(tmp_path):
    (path := tmp_path / "g.efg").write_text(EFG, "utf-8")
    game = ospiel_ext.load_game(path)
    pyspiel.random_sim_test(game, num_sims=20, serialize=True, verbose=False)
    assert game.get_type().utility == pyspiel.GameType.Utility.ZERO_SUM
    path.unlink()
    state = pickle.loads(pickle.dumps(toy_games.after(game, 0)))
    assert [state.action_to_string(a) for a in state.legal_actions()] == ["go #1", "go #2"]
    with pytest.raises(ospiel_ext.Error, match="illegal"):
        state.apply_action(2)


def test_efg_game_stays_openspiels_where_that_reads_the_file_right(tmp_path):
    (tmp_path / "plain").write_text(toy_games.SKEWED_EFG)
    (tmp_path / "full").write_text(EFG, "utf-8")
    plain, full = (
        ospiel_ext.load_game(f"efg_game(filename={tmp_path / x})") for x in ("plain", "full")
    )
    assert plain.get_type().short_name == "efg_game"
    assert uniform_returns(full)[0] == pytest.approx(EFG_VALUE)


@pytest.mark.parametrize("text", [NFG, OUTCOMES])
def test_both_bodies_of_a_normal_form_give_the_same_game(text):
    solver = ospiel_ext.make_solver("pdcfr_plus", ospiel_ext.load_game(text))
    solver.run(300)
    assert ospiel_ext.expected_returns(solver.game, solver.average_policy())[0] == pytest.approx(
        1 / 7
    )


NUMBERS = st.fractions(-9, 9, max_denominator=7)
LABELS = st.text('a {}"\\\n,é', max_size=4)


def quoted(label):
    return '"' + re.sub(r'(["\\])', r"\\\1", label) + '"'


@pytest.mark.slow
@settings(max_examples=60)
@given(st.lists(st.integers(1, 3), min_size=1, max_size=4), st.data())
def test_a_normal_form_pays_what_its_file_says_and_is_written_back(shape, data):
    profiles = [own[::-1] for own in itertools.product(*map(range, shape[::-1]))]
    payoffs = {own: [data.draw(NUMBERS) for _ in shape] for own in profiles}
    names = [" ".join(quoted(data.draw(LABELS)) for _ in range(count)) for count in shape]
    text = 'NFG 1 R "" {' + '"P"' * len(shape) + "}{{" + "}{".join(names) + "}}"
    game = ospiel_ext.load_game(text + " ".join(str(x) for row in payoffs.values() for x in row))
    for own in game, ospiel_ext.load_game(nfg.write(game)):
        for profile, expected in payoffs.items():
            state = own.new_initial_state()
            state.apply_actions(list(profile))
            assert state.returns() == list(map(float, expected))


@settings(max_examples=60)
@given(st.integers(1, 3), st.data())
def test_a_tree_has_the_value_that_its_file_says(num_players, data):
    numbers, space = itertools.count(1), data.draw(st.sampled_from([" ", "\t", "\n ", " , "]))

    def node(depth):
        """Its tokens, and each player's value under uniform play."""
        kind = data.draw(st.sampled_from("tcp" if depth else "t"))
        payoffs = np.array([data.draw(NUMBERS) for _ in range(num_players)])
        words, later = [kind, quoted(data.draw(LABELS))], []
        outcome = [next(numbers), quoted(data.draw(LABELS)), "{", *payoffs, "}"]
        if kind != "t":
            weights = data.draw(st.lists(st.integers(1, 4), min_size=1, max_size=3))
            weights = weights if kind == "c" else [1] * len(weights)
            words += [data.draw(st.integers(1, num_players))] * (kind == "p")
            words += [next(numbers), '""', "{"]
            for chance in (fractions.Fraction(weight, sum(weights)) for weight in weights):
                words += [quoted(data.draw(LABELS)), *[chance] * (kind == "c")]
                below, value = node(depth - 1)
                later, payoffs = later + below, payoffs + chance * value
            words += ["}"]
        return words + outcome + later, payoffs

    words, value = node(3)
    header = 'EFG 2 R "" {' + '"P" ' * num_players + "} "
    game = ospiel_ext.load_game(header + space.join(map(str, words)))

    def walked(state):
        if state.is_terminal():
            return np.array(state.returns())
        actions = state.legal_actions()
        even = [(action, 1 / len(actions)) for action in actions]
        outcomes = state.chance_outcomes() if state.is_chance_node() else even
        return sum(chance * walked(state.child(action)) for action, chance in outcomes)

    np.testing.assert_allclose(walked(game.new_initial_state()), value.astype(float), atol=1e-12)


@settings(max_examples=300)
@given(st.sampled_from([EFG, NFG, OUTCOMES]), st.data())
def test_a_damaged_file_loads_or_is_refused_with_its_line(text, data):
    start = data.draw(st.integers(6, len(text)))
    patch = data.draw(
        st.sampled_from(['"', "{", "}", "0", "-1", "9" * 40, "1/0", "1e999", "", "t"])
    )
    text = text[:start] + patch + text[start + data.draw(st.sampled_from([0, 1, 3, 999])) :]
    try:
        game = ospiel_ext.load_game(text)
    except ospiel_ext.Error as error:
        refusal = str(error)
        assert re.fullmatch(r"The game definition, line \d+: .{10,250}", refusal)
    else:
        assert np.isfinite([game.min_utility(), game.max_utility()]).all()


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (EFG, ".75", ".7", r"line 4: the probabilities .* sum to 0\.95"),
        (EFG, "{ 4, -4 }", "{ 4, 4 }", "line 12: outcome 2 has other payoffs on line 6"),
        (EFG, "{ 4 -4 }", "{ 4 -4,5 }", "line 6: an outcome has 3 payoffs for 2 players"),
        (EFG, '"" 1 7 0', '"" 1 8 0', "line 10: information set 8 of player 1 is new"),
        (EFG, '"" 1 7 0', '"" 3 7 0', "line 10: expected a player, from 1 to 2"),
        (EFG, 't "" 3\nt "" 0', 't "" 3', "line 13: expected a node.* the end of the file"),
        (EFG, 't "" 3\n', 't "" 3\nt "" 3\n', "line 15: expected the end of the file"),
        (NFG, " 1 -1\n", "", "line 3: expected 2 payoffs for each of 4 profiles"),
        (NFG, "{ 2 2 }", "{ 999999999 999999999 }", "line 3: expected 2 payoffs"),
        (OUTCOMES, "3 4", "3 5", "line 3: expected an outcome's number .* 0 to 4, and found '5'"),
        (NFG, "NFG 1 R", "Notes", "line 1: expected EFG 2 R, NFG 1 R or GAMEDEF"),
    ],
    ids=range(11),
)
def test_a_faulty_file_gets_its_line_and_cause(tmp_path, text, old, new, message):
    (path := tmp_path / "faulty").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(ospiel_ext.Error, match=f"faulty, {message}"):
        ospiel_ext.load_game(path)


def test_depth_needs_no_recursion():
    depth = 20_000
    nodes = "".join(f'p "" 1 {i + 1} "" {{ "on" }} 1 "" {{ 1 }}\n' for i in range(depth))
    game = ospiel_ext.load_game(f'EFG 2 R "" {{ "A" }}\n{nodes}t "" 0')
    assert game.max_game_length() == game.max_utility() == depth


def test_what_is_no_game_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.efg", "wb") as file:
        file.truncate(source.MAX_BYTES + 1)
    for path, message in [("huge.efg", "32 MiB"), ("none.nfg", "no such"), ("", "not a regular")]:
        with pytest.raises(ospiel_ext.Error, match=message):
            ospiel_ext.load_game(str(tmp_path / path))
