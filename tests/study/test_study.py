"""Reach, values, locks, best responses and warm starts, against the textbook recursions."""

import collections
import csv
import json
import pathlib
import pickle

import pyspiel
import pytest
from open_spiel.python import policy as policies

import ospiel_ext
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.trees.information import key_function
from tests import small_decks, small_subgames, toy_games
from tests.small_subgames import RIVER, TURN


def case(name):
    if name in (RIVER, TURN):
        return small_decks.load(name), small_subgames.solved(name).average_policy()
    return (game := toy_games.load(name)), toy_games.random_policy(game)


def walked(game, policy):
    """By (player, key): the reach, the others' reach, and the actions' counterfactual values."""
    found, key_of = collections.defaultdict(collections.Counter), key_function(game)

    def value(state, reach):
        if state.is_terminal():
            return state.returns()
        player = max(state.current_player(), -1)
        moves = dict(state.chance_outcomes()) if player < 0 else policy.action_probabilities(state)
        below = {
            a: value(
                state.child(a),
                [x * (p if i != player else 1) for i, x in enumerate(reach[:-1])] + [reach[-1] * p],
            )
            for a, p in moves.items()
            if p or player >= 0
        }
        if player >= 0:
            own = found[player, key_of(state, player)]
            own.update({"reach": reach[-1], "others": reach[player]})
            own.update({a: reach[player] * values[player] for a, values in below.items()})
        return [sum(moves[a] * x[i] for a, x in below.items()) for i in range(len(reach) - 1)]

    value(game.new_initial_state(), [1.0] * (game.num_players() + 1))
    return found


def locked_best(game, policy, player, locks):
    """A best response's value, by the recursion over the player's information states."""

    def value(states):
        total, groups = 0.0, collections.defaultdict(list)
        while states:
            state, reach = states.pop()
            if state.is_terminal():
                total += reach * state.returns()[player]
            elif state.current_player() == player:
                groups[state.information_state_string()].append((state, reach))
            else:
                moves = (
                    state.chance_outcomes()
                    if state.is_chance_node()
                    else policy.action_probabilities(state).items()
                )
                states += [(state.child(a), reach * p) for a, p in moves if p]
        for key, group in groups.items():
            values = {
                a: value([(s.child(a), r) for s, r in group]) for a in group[0][0].legal_actions()
            }
            lock = locks.get((player, key))
            total += sum(p * values[a] for a, p in lock.items()) if lock else max(values.values())
        return total

    return value([(game.new_initial_state(), 1.0)])


@pytest.mark.parametrize("name", ["skewed", "kuhn_poker(players=3)", RIVER, TURN])
def test_an_export_has_each_states_reach_and_each_actions_value(name, tmp_path):
    game, policy = case(name)
    ospiel_ext.export_policy(policy, tmp_path / "p.json", game=game)
    expected, checked = walked(game, policy), 0
    for row in json.loads((tmp_path / "p.json").read_text())["states"]:
        own, checked = expected[row["player"], row["state"]], checked + 1
        assert row["reach"] == pytest.approx(own["reach"], abs=1e-9)
        for action, value in row["values"].items():
            assert value == (
                pytest.approx(own[int(action)] / own["others"], abs=1e-6) if own["others"] else None
            )
    assert checked >= len(expected)


@pytest.mark.slow
def test_on_the_flop_values_responses_and_locks_are_those_of_the_enumerated_twin(tmp_path):
    solver = small_decks.solved("test_one_suit_limit", 3)
    game, policy = solver.game, solver.average_policy()
    table = small_decks.on_twin(game, policy)
    ospiel_ext.export_policy(policy, tmp_path / "ranges.json", boards=["2c 4c 7c"])
    ospiel_ext.export_policy(table, tmp_path / "twin.json")
    ours, theirs = (
        {row["state"]: row for row in json.loads((tmp_path / name).read_text())["states"]}
        for name in ("ranges.json", "twin.json")
    )
    shared, locks = ours.keys() & theirs.keys(), {}
    assert len(shared) > 40
    for key in shared:
        assert ours[key]["reach"] == pytest.approx(theirs[key]["reach"], abs=1e-9)
        assert ours[key]["values"] == pytest.approx(theirs[key]["values"], abs=1e-6)
        locks[key] = {1: 1}
    expected = ospiel_ext.nash_conv(table.game, table, locks=locks)
    assert ospiel_ext.nash_conv(game, policy, locks=locks) == pytest.approx(expected)
    states, own = table.states, table.tables
    best = small_decks.on_twin(game, ospiel_ext.best_response(game, policy)).tables
    seats = [TablePolicy(table.game, states, x) for x in ([best[0], own[1]], [own[0], best[1]])]
    won = [ospiel_ext.expected_returns(table.game, x)[p] for p, x in enumerate(seats)]
    assert sum(won) == pytest.approx(solver.nash_conv())


def test_before_the_flop_the_values_average_to_the_games(tmp_path):
    game = pyspiel.load_game("python_preflop_nlhe(stack=10,abstraction=large)")
    solver = ospiel_ext.make_solver("dcfr_plus", game)
    solver.run(5)
    ospiel_ext.export_policy(solver.average_policy(), tmp_path / "p.csv")
    with open(tmp_path / "p.csv") as file:
        first = [row for row in csv.DictReader(file) if row["state"].endswith("[bets ]]")]
    total = sum(float(r["reach"]) * float(r["probability"]) * float(r["value"]) for r in first)
    assert total == pytest.approx(ospiel_ext.expected_returns(game, solver.average_policy())[0])
    assert next(float(r["reach"]) for r in first if " AA]" in r["state"]) == pytest.approx(6 / 1326)


@pytest.mark.parametrize("name", ["kuhn_poker(players=3)", RIVER, TURN])
def test_a_best_response_wins_what_the_best_does(name):
    game, policy = case(name)
    response = ospiel_ext.best_response(game, policy)
    for player in range(game.num_players()):
        seats = [response if p == player else policy for p in range(game.num_players())]
        assert toy_games.expected_return(game, seats, player) == pytest.approx(
            locked_best(game, policy, player, {})
        )


def always(game, player, action):
    """Locks every decision of the player's after the first round, or else the later decisions."""
    states = [s for s in toy_games.random_states(game, 60) if s.current_player() == player]
    late = [s for s in states if s.position.betting.round == game.rules.num_rounds - 1]
    return {(player, s.information_state_string()): {s.legal_actions()[action]: 1} for s in late}


@pytest.mark.slow
@pytest.mark.parametrize("name", [RIVER, TURN])
def test_the_rest_is_solved_against_the_locks_and_scored_in_the_locked_game(name):
    game = small_decks.load(name)
    locks = always(game, 1, 0)
    solver = ospiel_ext.make_solver("cfr_plus", game, locks=locks, dtype="float64")
    solver.run(10)
    solver = pickle.loads(pickle.dumps(solver))
    solver.run(30)
    policy = solver.average_policy()
    expected = pytest.approx(sum(locked_best(game, policy, p, locks) for p in (0, 1)), abs=1e-9)
    assert solver.nash_conv() == expected
    assert ospiel_ext.nash_conv(game, policy, locks=locks) == expected
    assert 3 * solver.nash_conv() < ospiel_ext.nash_conv(game, policy)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["cfr_plus", "rs_mccfr_plus --batch_size=100"])
def test_an_edited_export_locks_a_run_that_says_so(command, algorithm):
    command("export random --game=kuhn_poker --out=edit.csv")
    with open("edit.csv") as file:
        rows = list(csv.DictReader(file))
    assert "chooses no states" in command("solve --game=kuhn_poker --locks=edit.csv")[1]
    for row in rows:  # Player 1 folds to every bet, so player 0 always bets, and wins the ante.
        if row["player"] == "1" and row["state"].endswith("b]"):
            row |= {"probability": 1 - int(row["action"]), "locked": "x" * int(row["action"])}
    with open("edit.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, rows[0].keys())
        writer.writerows([dict(zip(rows[0], rows[0], strict=True)), *rows])
    line = f"solve --game=kuhn_poker --algorithm={algorithm} --locks=edit.csv --out=run"
    assert "those of the game with 3 locked states" in command(f"{line} --iterations=9")[1]
    pathlib.Path("edit.csv").unlink()
    assert command("solve --out=run --resume --iterations=300")[0] == 0
    result = json.loads(command("evaluate run --json")[1].splitlines()[0])
    assert result["exploitability"] < 0.002 < 0.2 < result["exploitability_without_locks"]
    assert result["expected_returns"][0] == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(
    ("locks", "message"),
    [
        ({"7b": {0: 1}}, "no such player"),
        ({"0b": {0: 0.5}}, "sum to 1"),
        ({"0b": {2: 1}}, r"\[0, 1\]"),
        ([], "must map"),
    ],
)
def test_bad_locks_are_refused(locks, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver("cfr", pyspiel.load_game("kuhn_poker"), locks=locks)


def test_part_of_the_boards_is_for_locks_and_no_policy(tmp_path):
    game, policy = case(TURN)
    ospiel_ext.export_policy(policy, path := tmp_path / "p.csv", boards=["As"])
    with pytest.raises(ospiel_ext.Error, match="only some of the boards"):
        ospiel_ext.load_policy(path)
    header, *lines = path.read_text().splitlines()
    path.write_text("\n".join([header, *(line for line in lines if "5c As]" in line)]))
    locks = ospiel_ext.load_locks(path, game=game)
    assert ospiel_ext.nash_conv(game, policy, locks=locks) == pytest.approx(
        sum(locked_best(game, policy, p, locks) for p in (0, 1))
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["leduc_poker", TURN])
def test_a_warm_start_keeps_the_policy_and_stays_ahead(name):
    game = small_decks.load(name)
    source, cold = (ospiel_ext.make_solver("cfr_plus", game, dtype="float64") for _ in range(2))
    source.run(60)
    warm = ospiel_ext.make_solver(
        "cfr_plus", game, dtype="float64", warm_start=source.average_policy()
    )
    assert (warm.iteration, warm.nash_conv()) == (0, pytest.approx(source.nash_conv()))
    copy = pickle.loads(pickle.dumps(warm))
    for solver in warm, copy, cold:
        solver.run(10)
    assert warm.nash_conv() == copy.nash_conv() < cold.nash_conv() / 5


def test_a_warm_start_takes_any_policy_of_the_game_and_no_other():
    game = pyspiel.load_game("kuhn_poker")
    solver = ospiel_ext.make_solver("cfr_plus", game, warm_start=policies.FirstActionPolicy(game))
    solver.run(300)
    assert solver.exploitability() < 0.002
    with pytest.raises(ospiel_ext.Error, match="is for kuhn_poker"):
        ospiel_ext.make_solver("cfr", pyspiel.load_game("leduc_poker"), warm_start=solver)


@pytest.mark.parametrize("name", ["policy.npz", "policy.csv", "locked.npz"])
def test_the_kept_files_of_a_subgame_still_open(name):
    folder = pathlib.Path(__file__).parents[1] / "storage" / "samples" / "subgame_v1"
    expected = pytest.approx(json.loads((folder / "nash_conv.json").read_text())[name])
    if name == "locked.npz":
        assert ospiel_ext.load_solver(folder / name).nash_conv() == expected
    else:
        policy = ospiel_ext.load_policy(folder / name)
        assert ospiel_ext.nash_conv(policy.game, policy) == expected


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.parametrize("name", ["dcfr_plus", "pdcfr_plus"])
def test_a_warm_start_from_a_close_solution_keeps_its_lead(name):
    game = pyspiel.load_game("leduc_poker")
    source, cold = ospiel_ext.make_solver("dcfr_plus", game), ospiel_ext.make_solver(name, game)
    source.run(2000)
    warm, seen = ospiel_ext.make_solver(name, game, warm_start=source.average_policy()), []
    warm.run(1000, callback=seen.append)
    cold.run(1000)
    assert max(metrics.exploitability for metrics in seen) < 1.5 * source.exploitability()
    assert warm.exploitability() < min(source.exploitability(), cold.exploitability() / 3)
