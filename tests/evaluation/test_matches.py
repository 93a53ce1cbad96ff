"""`match`, `exploitability_bound`, translation and bots."""

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies

import ospiel_ext
from ospiel_ext.core.precision import x64
from ospiel_ext.evaluation import matches
from ospiel_ext.poker.envs import poker_observation
from ospiel_ext.poker.evaluation.local_best_response import local_best_response
from ospiel_ext.poker.games import dealing, hand_ranking, starting_hands
from ospiel_ext.policies import players
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.trees.compiled import compile_game
from tests import toy_games
from tests.toy_games import after

PREFLOP = "python_preflop_nlhe(stack={},abstraction={})"


class Wrapped(policies.Policy):
    """Hides that a policy is ours."""

    def __init__(self, inner):
        super().__init__(inner.game, [0, 1])
        self.action_probabilities = inner.action_probabilities


def solved(name, iterations):
    solver = ospiel_ext.make_solver("dcfr_plus", pyspiel.load_game(name))
    solver.run(iterations)
    return solver.average_policy()


def exact_result(game, a, b):
    compiled = compile_game(game)
    form, total = compiled.form, 0
    with x64():
        plans = [
            form.plans(
                [t.split(s) for t, s in zip(form.treeplexes, tables, strict=True)], np.float64
            )
            for tables in (compiled.to_sequences(tabulate(compiled, policy)) for policy in (a, b))
        ]
        for seat in (0, 1):
            total += float(
                plans[0][seat] @ form.payoffs[seat]([plans[seat][0], plans[1 - seat][1]])
            )
    return total / 2


@pytest.mark.parametrize("enumerated", [True, False])
@pytest.mark.parametrize("name", ["skewed", "kuhn_poker(players=3)", toy_games.GOOFSPIEL])
def test_the_mean_is_the_expected_return(name, enumerated, monkeypatch):
    monkeypatch.setattr(matches, "_NODES_PER_GAME", 20 if enumerated else 1e-9)
    game = toy_games.as_turn_based(toy_games.load(name))
    a, b, seats = (
        toy_games.random_policy(game, 1),
        toy_games.random_policy(game, 2),
        range(game.num_players()),
    )
    expected = np.mean(
        [toy_games.expected_return(game, [a if p == s else b for p in seats], s) for s in seats]
    )
    result = ospiel_ext.match(game, a, b, 300_000 if enumerated else 6000)
    assert abs(result.mean - expected) < 4 * result.stderr < (0.02 if enumerated else 0.2)


@pytest.mark.slow
def test_the_standard_error_is_the_spread_over_seeds():
    game = pyspiel.load_game("leduc_poker")
    results = [ospiel_ext.match(game, "always_call", "random", 2000, seed) for seed in range(100)]
    spread = np.std([result.mean for result in results])
    assert np.mean([result.stderr for result in results]) == pytest.approx(spread, rel=0.2)
    assert results[0] == ospiel_ext.match(game, "always_call", "random", 2000, 0)
    assert results[0].mbb_per_game == 1000 * results[0].mean


@pytest.mark.parametrize("name", ["kuhn_poker", "python_flop_nlhe", toy_games.LIMIT_HOLDEM])
def test_duplicate_deals_cancel_all_luck_between_like_players(name):
    result = ospiel_ext.match(pyspiel.load_game(name), "always_call", "always_call", 101)
    assert (result.mean, result.stderr, result.num_games) == (0, 0, 102)


def test_a_game_without_perfect_recall_can_still_be_played():
    result = ospiel_ext.match(
        pyspiel.load_game("liars_dice_ir(dice_sides=2)"), "random", "random", 2000
    )
    assert abs(result.mean) < 4 * result.stderr


@pytest.mark.slow
def test_holdem_matches_have_the_exact_mean_for_tables_in_the_full_game():
    full = pyspiel.load_game(PREFLOP.format(12, "none"))
    table, uniform = solved(PREFLOP.format(12, "large"), 50), players.RandomPlay(full)
    expected = exact_result(full, table, uniform)
    for policy, count in [(table, 400_000), (Wrapped(table), 4000)]:
        result = ospiel_ext.match(full, policy, policies.UniformRandomPolicy(full), count)
        assert abs(result.mean - expected) < 4 * result.stderr
    assert expected > 0.3


@pytest.mark.slow
def test_translation_is_pseudo_harmonic():
    table, full = (
        solved(PREFLOP.format(100, "large"), 3),
        pyspiel.load_game(PREFLOP.format(100, "none")),
    )
    half, pot = (table.action_probabilities(after(table.game, 0, 1, 20, 29, to)) for to in (4, 6))
    between = table.action_probabilities(after(full, 0, 1, 20, 29, 5))
    chance = (1 - 0.75) * (1 + 0.5) / ((1 - 0.5) * (1 + 0.75))
    for action in (0, 1, 100):
        assert between[action] == pytest.approx(chance * half[action] + (1 - chance) * pot[action])
    assert between[15] == pytest.approx(chance * half[12] + (1 - chance) * pot[18])
    on_tree = table.action_probabilities(after(full, 0, 1, 20, 29, 6))
    assert {a: p for a, p in on_tree.items() if a in pot} == pytest.approx(pot)


@pytest.mark.slow
@pytest.mark.parametrize("foreign", [False, True])
@pytest.mark.parametrize("iterations", [1, 6, 200])
def test_local_best_response_is_a_useful_lower_bound(iterations, foreign):
    policy = solved(PREFLOP.format(20, "large"), iterations)
    exact = ospiel_ext.exploitability(policy.game, policy)
    count = 2000 if foreign else 40_000
    if foreign:
        bound = ospiel_ext.exploitability_bound(policy.game, Wrapped(policy), count)
    else:
        assert ospiel_ext.exploitability_bound(policy.game, policy).interval == pytest.approx(
            [exact] * 2
        )
        bound = local_best_response(policy.game, players.batched(policy, policy.game), count, 0)
    assert 0.5 * exact - 0.1 - 4 * bound.stderr < bound.mean < exact + 4 * bound.stderr
    assert bound.interval[0] < bound.mean < bound.interval[1]
    assert "lower bound" in str(bound)


def test_other_games_get_their_exact_score_or_a_refusal():
    kuhn = pyspiel.load_game("kuhn_poker")
    assert ospiel_ext.exploitability_bound(kuhn, "random").mean == pytest.approx(11 / 24)
    for call, message in [
        (
            lambda: ospiel_ext.exploitability_bound(
                pyspiel.load_game("cribbage"), "random", max_nodes=9
            ),
            "tensors",
        ),
        (lambda: ospiel_ext.match(kuhn, "randm", "random"), "mean 'random'"),
        (lambda: ospiel_ext.match(kuhn, solved("leduc_poker", 1), "random"), "own game"),
        (lambda: ospiel_ext.match(kuhn, "random", "random", 0), "num_games"),
        (
            lambda: ospiel_ext.match(pyspiel.load_game("tic_tac_toe"), "always_call", "random"),
            "poker",
        ),
    ]:
        with pytest.raises(ospiel_ext.Error, match=message):
            call()


def test_a_hands_percentile_is_its_rank_on_the_flop_whatever_the_suits():
    rng, tables = np.random.default_rng(0), poker_observation.percentiles(3, True)
    cards = dealing.deal(rng, 200, 5)
    cards[:60] = cards[:60][:, :1] % 4 + 4 * np.array([rng.permutation(13)[:5] for _ in range(60)])
    cards[:30, 0] ^= 1
    relabelled = np.asarray(poker_observation.relabelled(cards))
    shuffled = np.asarray(
        poker_observation.relabelled(cards & ~3 | np.array([2, 0, 3, 1])[cards & 3])
    )
    for part in (slice(0, 2), slice(2, 5)):
        np.testing.assert_array_equal(np.sort(relabelled[:, part]), np.sort(shuffled[:, part]))
    for hand, found in zip(
        cards, tables.flop[poker_observation.flop_cell(relabelled, np)], strict=True
    ):
        holes = starting_hands.hands()[~np.isin(starting_hands.hands(), hand[2:]).any(axis=1)]
        others = hand_ranking.strength(np.hstack([holes, np.tile(hand[2:], (len(holes), 1))]))
        assert found == pytest.approx(
            np.sign(hand_ranking.strength(hand) - others).mean() / 2 + 0.5, abs=1e-3
        )


@pytest.mark.parametrize("name", ["kuhn_poker", toy_games.GOOFSPIEL])
def test_a_bot_plays_its_policy_in_openspiels_own_loop(name):
    game, policy = pyspiel.load_game(name), solved(name, 2)
    bots = [ospiel_ext.make_bot(policy, seat, seed=seat) for seat in (0, 1)]
    won = [pyspiel.evaluate_bots(game.new_initial_state(), bots, seed)[0] for seed in range(1500)]
    expected = toy_games.expected_return(policy.game, [policy, policy], 0)
    assert abs(np.mean(won) - expected) < 4 * np.std(won) / np.sqrt(len(won))
