"""Small games with awkward features, and helpers that walk any game the slow, plain way."""

import numpy as np
import pyspiel
from open_spiel.python import policy as policies

# A general-sum card game with very uneven chance, a chance event after a move, an outcome of
# probability 0, a forced move, and information states of two, three and four actions.
SKEWED_EFG = """EFG 2 R "Skewed" { "A" "B" } ""
c "" 1 "" { "high" 0.9 "low" 0.1 "never" 0 } 0
 p "" 1 1 "high" { "a" "b" "c" "d" } 0
  p "" 2 1 "saw a" { "x" "y" "z" } 0
   t "" 1 "" { 3 -1 }
   c "" 2 "" { "u" 0.05 "v" 0.25 "w" 0.7 } 0
    t "" 2 "" { 20 0 }
    p "" 1 3 "again" { "e" "f" } 0
     t "" 3 "" { -4 4 }
     t "" 4 "" { 2 1 }
    p "" 1 3 "again" { "e" "f" } 0
     t "" 5 "" { 1 -3 }
     t "" 6 "" { -2 2 }
   t "" 7 "" { -1 0.5 }
  p "" 2 2 "saw b" { "x" } 0
   t "" 8 "" { 0.5 1 }
  t "" 9 "" { 0 0 }
  t "" 10 "" { -3 5 }
 p "" 1 2 "low" { "a" "b" } 0
  p "" 2 1 "saw a" { "x" "y" "z" } 0
   t "" 11 "" { -9 9 }
   t "" 12 "" { 6 -7 }
   t "" 13 "" { 1 2 }
  p "" 2 2 "saw b" { "x" } 0
   t "" 14 "" { -1 3 }
 t "" 15 "" { 100 -100 }
"""

# Options that keep a test short. Tests that use the same ones share compiled programs.
SMALL_DEEP_CFR = {"width": 16, "num_traversals": 300, "train_steps": 30, "train_batch_size": 128}
SMALL_VISITED = {
    "preset": "visited",
    "width": 16,
    "batch_size": 500,
    "train_batch_size": 128,
    "average_max_epochs": 8,
}
SMALL_ONLINE = {"online": True, "width": 16, "num_traversals": 2000, "train_steps": 20}
RESERVOIRS = {"merge": False, "memory_size": 5000}
SMALL_POLICY_GRADIENT = {"width": 16, "batch_size": 256, "train_batch_size": 128}
SMALL_MODEL_FREE = SMALL_POLICY_GRADIENT | {"batch_size": 1000, "value_batch_size": 128}
SMALL_MODEL_FREE |= {"train_steps": 30, "value_train_steps": 20, "learning_rate": 0.01}
SMALL_MODEL_FREE |= {"memory_size": 50_000, "replay_size": 5000}
MODEL_FREE = ("dream", "escher", "vr_deep_dcfr_plus", "vr_deep_pdcfr_plus")
SMALL_BASELINES = dict.fromkeys(MODEL_FREE, SMALL_MODEL_FREE)
SMALL_BASELINES |= dict.fromkeys(("deep_mmd", "ppo", "rnad"), SMALL_POLICY_GRADIENT)
SMALL_NFSP = {"width": 16, "replay_size": 20_000, "memory_size": 100_000}

LIMIT_HOLDEM = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=4,blind=10 5,firstPlayer=2 1 1 1,"
    "numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,raiseSize=10 10 20 20,"
    "maxRaises=3 4 4 4)"
)
GOOFSPIEL = "goofspiel(num_cards=4,imp_info=True,points_order=descending)"


def load(name):
    if name == "skewed":
        return pyspiel.load_efg_game(SKEWED_EFG)
    return Tolls() if name == "tolls" else pyspiel.load_game(name)


def as_turn_based(game):
    simultaneous = game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS
    return pyspiel.convert_to_turn_based(game) if simultaneous else game


def all_states(game):
    stack = [game.new_initial_state()]
    while stack:
        state = stack.pop()
        yield state
        stack.extend(state.child(action) for action in state.legal_actions())


def random_states(game, num_games, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(num_games):
        state = game.new_initial_state()
        yield state
        while not state.is_terminal():
            legal = state.legal_actions()
            # Left to uniform play, a no-limit hand is all-in at once.
            cautious = not state.is_chance_node() and rng.random() < 0.6
            state = state.child(int(rng.choice(legal[:3] if cautious else legal)))
            yield state


def random_policy(game, seed=0):
    table = policies.TabularPolicy(game)
    weights = np.random.default_rng(seed).exponential(size=table.legal_actions_mask.shape) + 0.1
    weights *= table.legal_actions_mask
    table.action_probability_array = weights / weights.sum(axis=1, keepdims=True)
    return table


def counterfactual_regrets(game, policy, player):
    """{information state: {action: regret}}, by the textbook recursion."""
    regrets = {}

    def value(state, reach):
        if state.is_terminal():
            return state.returns()[player]
        chance = state.is_chance_node()
        moves = dict(state.chance_outcomes()) if chance else policy.action_probabilities(state)
        own = state.current_player() == player
        values = {a: value(state.child(a), reach * (1 if own else p)) for a, p in moves.items()}
        mean = sum(moves[a] * values[a] for a in moves)
        if own:
            row = regrets.setdefault(state.information_state_string(), dict.fromkeys(moves, 0.0))
            for action in moves:
                row[action] += reach * (values[action] - mean)
        return mean

    value(game.new_initial_state(), 1.0)
    return regrets


class Tolls(pyspiel.Game):
    """A Python game that pays as it goes. The players take turns, unseen, to choose a road."""

    def __init__(self, params=None, *, length=4, width=2, strings=True):
        self.length, self.width = length, width
        kind = pyspiel.GameType
        super().__init__(
            kind(
                short_name="tolls",
                long_name="Tolls",
                dynamics=kind.Dynamics.SEQUENTIAL,
                chance_mode=kind.ChanceMode.DETERMINISTIC,
                information=kind.Information.IMPERFECT_INFORMATION,
                utility=kind.Utility.ZERO_SUM,
                reward_model=kind.RewardModel.REWARDS,
                max_num_players=2,
                min_num_players=2,
                provides_information_state_string=strings,
                provides_information_state_tensor=False,
                provides_observation_string=True,
                provides_observation_tensor=False,
                parameter_specification={},
            ),
            pyspiel.GameInfo(width, 0, 2, -2.0 * length, 2.0 * length, 0.0, length),
            {},
        )

    def new_initial_state(self):
        return TollsState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return TollsObserver(getattr(iig_obs_type, "perfect_recall", False))


class TollsState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.roads, self.paid, self.total = "", 0.0, 0.0

    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else len(self.roads) % 2

    def is_terminal(self):
        return len(self.roads) == self.get_game().length

    def _legal_actions(self, player):
        return list(range(self.get_game().width))

    def _apply_action(self, action):
        self.roads += str(action)
        caught = self.roads[-2:] == 2 * str(action)
        self.paid = 0.0 if len(self.roads) % 2 else -1.0 - action if caught else 1.0
        self.total += self.paid

    def _action_to_string(self, player, action):
        return str(action)

    def rewards(self):
        return [self.paid, -self.paid]

    def returns(self):
        return [self.total, -self.total]

    def __str__(self):
        return self.roads


class TollsObserver:
    def __init__(self, recall):
        self.recall, self.tensor, self.dict = recall, None, {}

    def set_from(self, state, player):
        pass

    def string_from(self, state, player):
        # The same for both players at their first turns, as OpenSpiel allows.
        return state.roads[player::2] if self.recall else "fog"


class Guess(pyspiel.Game):
    """Player 0 passes, or names an amount from 1 to 60 and wins `prize` of it from player 1."""

    def __init__(self, prize, amounts=range(1, 61)):
        self.prize, self.amounts = prize, list(amounts)
        kind = Tolls().get_type()
        names = ("dynamics", "chance_mode", "information", "utility", "reward_model")
        super().__init__(
            pyspiel.GameType(
                *("guess", "Guess", *(getattr(kind, name) for name in names), 2, 2),
                *(True, True, False, False, {}),
            ),
            pyspiel.GameInfo(61, 0, 2, -1.0, 1.0, 0.0, 1),
            {},
        )

    def first_sized_action(self):
        return 1

    def new_initial_state(self):
        return GuessState(self)

    def information_state_tensor_size(self):
        return 1


class GuessState(pyspiel.State):
    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else 0

    def is_terminal(self):
        return bool(self.history())

    def _legal_actions(self, player):
        return [0, *self.get_game().amounts]

    def _apply_action(self, action):
        pass

    def returns(self):
        won = self.get_game().prize(self.history()[0]) if any(self.history()) else 0.0
        return [won, -won]

    def information_state_string(self, player=None):
        return ""

    def information_state_tensor(self, player=None):
        return [1.0]


def expected_return(game, policies_by_seat, player):
    """What a player wins on average, by the textbook recursion."""

    def value(state):
        if state.is_terminal():
            return state.returns()[player]
        if state.is_chance_node():
            moves = dict(state.chance_outcomes())
        else:
            moves = policies_by_seat[state.current_player()].action_probabilities(state)
        return sum(p * value(state.child(a)) for a, p in moves.items() if p)

    return value(game.new_initial_state())


def after(game, *actions):
    state = game.new_initial_state()
    for action in actions:
        state.apply_action(action)
    return state


class Ladder(Tolls):
    """The players take turns to stop, which costs them 1, or to climb. The top pays player 0."""

    def new_initial_state(self):
        return LadderState(self)


class LadderState(TollsState):
    def is_terminal(self):
        return self.roads.endswith("0") or super().is_terminal()

    def _apply_action(self, action):
        self.roads += str(action)
        self.paid = self.total = 0.5 * self.is_terminal() if action else (-1.0) ** len(self.roads)
