"""What RLCCFR's trained DQNs read of a game and of the run so far.

The shipped weights depend on every number here.
"""

import math
from collections.abc import Sequence

import numpy as np

from ospiel_ext.algorithms.rlccfr import reward
from ospiel_ext.algorithms.rlccfr.costs import Costs
from ospiel_ext.algorithms.rlccfr.menus import MENUS, Combination
from ospiel_ext.algorithms.rlccfr.trials import STEEPEST, Trial, curves_of
from ospiel_ext.trees.compiled import CompiledGame

WIDTH = max(map(len, MENUS))  # All three networks have as many outputs, so that they run as one.
_OF_GAME = 6
_OF_RUN = 3
OF_CHOICE = 7
NUM_FEATURES = _OF_GAME + _OF_RUN + OF_CHOICE * WIDTH
# The places, among the features of the game, the run and one choice, of those that the networks in
# a checkpoint of version 1 did not read.
NOT_IN_VERSION_1 = (4, 5, 8, 14, 15)


def sizes(compiled: CompiledGame) -> list[float]:
    """Returns the histories and the information states, on a log scale."""
    rows = sum(len(states.keys) for states in compiled.information_states)
    return [math.log10(1 + size) / 6 for size in (compiled.num_nodes, rows)]


def of_game(compiled: CompiledGame) -> list[float]:
    """Returns the depth, the outcomes of chance, the actions at a state, and the players.

    Then come the cost of a full-width iteration, and the payoffs for each sequence. Sampling can
    only pay where both are large.
    """
    game = compiled.game
    states = compiled.information_states
    actions = sum(len(of_player.actions) for of_player in states) / max(
        1, sum(len(of_player.keys) for of_player in states)
    )
    counts = game.max_game_length(), game.max_chance_outcomes(), actions
    costs = Costs(compiled)
    return [
        *(min(math.log10(1 + count), 2) for count in counts),
        float(game.num_players() != 2),
        math.log10(costs.full_pass) / 2 + 2,
        math.log10(1 + costs.num_entries / costs.num_sequences) / 2,
    ]


class Progress:
    """The features of a run's learning curves."""

    def __init__(self, trials: Sequence[Trial], utility_range: float) -> None:
        self._of_run = [0.0] * _OF_RUN
        self._rows: dict[Combination, list[float]] = {}  # The best forecast comes last.
        if not trials:
            return
        curves = curves_of(trials)
        done = {combination: curve.cost for combination, curve in curves.items()}
        work = sum(done.values())
        terms = reward.terms_along(curves, done, work)
        iterations = {trial.combination: trial.iterations for trial in trials}
        least = min(curve.levels[-1] for curve in curves.values())
        longest = curves[max(done, key=done.__getitem__)]
        for combination in sorted(curves, key=terms.__getitem__, reverse=True):
            curve = curves[combination]
            lead = longest.level_at(curve.cost) - curve.levels[-1]
            self._rows[combination] = [
                1,
                terms[combination][0],
                min((curve.levels[-1] - least) / reward.DECADES, 1),
                curve.slope / STEEPEST,
                math.log10(iterations[combination]) / 6,
                math.tanh(2 * lead),
                curve.cost / work,
            ]
        self._of_run = [
            math.log10(max(iterations.values())) / 6,
            curve.slope / STEEPEST,
            (math.log10(utility_range) - least) / 8,
        ]

    def given(self, above: Combination) -> np.ndarray:
        """Returns [3, F] each network's features, given the choices above its own.

        The run is described by its most iterations, the slope of its best curve, and its level.

        A choice is described by its combination with the best forecast. The features say whether
        there is one, how far its forecast and its level are behind the best, its slope and its
        iterations. Then come its lead, at equal cost, over the combination that has had the most
        work, and its own share of the work.
        """
        choices = np.zeros((len(MENUS), WIDTH, OF_CHOICE), np.float32)
        for combination, row in self._rows.items():
            for factor, number in enumerate(combination.numbers):
                if combination[factor + 1 :] == above[factor + 1 :]:
                    choices[factor, number] = row
        return np.hstack([[self._of_run] * len(MENUS), choices.reshape(len(MENUS), -1)])
