"""Whether continuous Deep CFR finds a bet size that no grid gives it.

python benchmarks/best_size.py --seed=11 --seed=12

Each of two players gets one of an ace, a king and a queen, and the pot is 100. The first player
checks, which leads to a showdown, or bets 1 to 100. The second then folds or calls. A bet of s pots
is worth s (1 - s) / (6 (1 + s)) pots, so the best bet is sqrt(2) - 1 pots: 41.4, for 2.86 chips.
"""

import harness
import numpy as np
import pyspiel
from absl import app, flags

import ospiel_ext

_SEEDS = flags.DEFINE_multi_integer("seed", (11, 12, 13), "The seeds.")
_SECONDS = flags.DEFINE_float("seconds", 60, "The time of each run.")
_POT = 100
_DEALS = [(first, second) for first in range(3) for second in range(3) if first != second]
_FOLD, _CALL = 0, 1  # A check is a call of nothing, and action 1 + n bets n.
_TYPE = pyspiel.GameType(
    short_name="ace_king_queen",
    long_name="Ace, king and queen",
    dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
    chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
    information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
    utility=pyspiel.GameType.Utility.ZERO_SUM,
    reward_model=pyspiel.GameType.RewardModel.TERMINAL,
    max_num_players=2,
    min_num_players=2,
    provides_information_state_string=True,
    provides_information_state_tensor=True,
    provides_observation_string=False,
    provides_observation_tensor=False,
)


class AceKingQueen(pyspiel.Game):
    def __init__(self, params=None):
        most = 1.5 * _POT
        super().__init__(_TYPE, pyspiel.GameInfo(_POT + 2, len(_DEALS), 2, -most, most, 0, 2), {})

    def first_sized_action(self):
        return _CALL + 1

    def new_initial_state(self):
        return AceKingQueenState(self)

    def information_state_tensor_size(self):
        return 4


class AceKingQueenState(pyspiel.State):
    """Its history is the deal, the check or bet, and the answer to a bet."""

    def current_player(self):
        if self.is_terminal():
            return pyspiel.PlayerId.TERMINAL
        return len(self.history()) - 1 if self.history() else pyspiel.PlayerId.CHANCE

    def is_terminal(self):
        return len(self.history()) == 3 or self.history()[1:] == [_CALL]

    def chance_outcomes(self):
        return [(deal, 1 / len(_DEALS)) for deal in range(len(_DEALS))]

    def _legal_actions(self, player):
        return [_FOLD, _CALL] if player else list(range(_CALL, _POT + 2))

    def _apply_action(self, action):
        pass

    def returns(self):
        if not self.is_terminal():
            return [0.0, 0.0]
        first, second = _DEALS[self.history()[0]]
        won = (_POT / 2 + self._bet()) * np.sign(first - second)
        won = _POT / 2 if self.history()[2:] == [_FOLD] else won
        return [won, -won]

    def information_state_string(self, player=None):
        return f"{'QKA'[self._card(player)]} {self._bet()}"

    def information_state_tensor(self, player=None):
        return [*np.eye(3)[self._card(player)], 4 * self._bet() / _POT]

    def _card(self, player):
        return _DEALS[self.history()[0]][self.current_player() if player is None else player]

    def _bet(self):
        return self.history()[1] - _CALL if len(self.history()) > 1 else 0


def row(seed, seconds, **options):
    game = AceKingQueen()
    solver = ospiel_ext.make_solver(
        "continuous_deep_cfr", game, seed=seed, num_components=4, **options
    )
    solver.run(seconds=seconds, progress=False)
    state = game.new_initial_state().child(_DEALS.index((2, 0)))
    played = solver.average_policy().action_probabilities(state)
    bets = np.arange(1, _POT + 1)
    chances = [played[_CALL + bet] for bet in bets]
    mean = np.average(bets, weights=chances)
    spread = np.average((bets - mean) ** 2, weights=chances) ** 0.5
    return [
        seed,
        solver.iteration,
        f"{mean:.1f}",
        f"{spread:.1f}",
        f"{solver.exploitability():.3f}",
    ]


def main(_):
    header = ["Seed", "Iterations", "The ace's mean bet", "Its spread", "Exploitability, chips"]
    rows = (row(seed, _SECONDS.value) for seed in _SEEDS.value)
    harness.print_table("Four components", header, rows)


if __name__ == "__main__":
    app.run(main)
