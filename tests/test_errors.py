import pickle

import pyspiel
import pytest

import ospiel_ext

PILES = f"nim(pile_sizes={';'.join('1' * 2000)})"


def kuhn_policy_on(name):
    game = pyspiel.load_game(name)
    policy = ospiel_ext.make_solver("cfr", pyspiel.load_game("kuhn_poker")).average_policy()
    return ospiel_ext.match(game, policy, "random", 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: ospiel_ext.make_solver("cfr", pyspiel.load_game(PILES), max_nodes=9),
            "max_nodes=.*nfsp",
        ),
        (lambda: ospiel_ext.load_game("misere(game=" + "x" * 9000 + "())"), "Unknown game.*list"),
        (lambda: ospiel_ext.load_game("hex(string_rep=" + "y" * 9000 + ")"), "Cannot load"),
        (lambda: ospiel_ext.load_game("misere"), "Cannot load.*Write it as"),
        (lambda: ospiel_ext.make_solver("cfr", list(range(9000))), "Expected a game.*load_game"),
        (lambda: kuhn_policy_on("gin_rummy"), "kuhn_poker"),
    ],
)
def test_an_error_is_short_and_keeps_its_cause_and_its_remedy(call, message):
    with pytest.raises(ospiel_ext.Error, match=message) as caught:
        call()
    assert len(str(caught.value)) <= 700
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_no_network_is_advised_for_a_game_without_tensors(command):
    status, printed = command("solve --game=cribbage")
    assert (status, "nfsp" in printed, "need tensors" in printed) == (1, False, True)
