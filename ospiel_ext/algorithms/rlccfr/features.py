"""What RLCCFR's trained DQNs read of a game and of the run so far.

The shipped weights depend on every number here.
"""

import math
from collections.abc import Sequence

import numpy as np

from ospiel_ext.algorithms.rlccfr import reward
from ospiel_ext.algorithms.rlccfr.menus import MENUS
from ospiel_ext.algorithms.rlccfr.reward import Trial
from ospiel_ext.trees.compiled import CompiledGame

WIDTH = max(map(len, MENUS))  # All three networks have as many outputs, so that they run as one.
_OF_GAME = 4
_OF_RUN = 2
OF_CHOICE = 5
NUM_FEATURES = _OF_GAME + _OF_RUN + OF_CHOICE * WIDTH


def sizes(compiled: CompiledGame) -> list[float]:
    """Returns the histories and the information states, on a log scale."""
    rows = sum(len(states.keys) for states in compiled.information_states)
    return [math.log10(1 + size) / 6 for size in (compiled.num_nodes, rows)]


def of_game(compiled: CompiledGame) -> list[float]:
    """Returns the depth, the outcomes of chance, the actions at a state, and the players."""
    game = compiled.game
    states = compiled.information_states
    actions = sum(len(of_player.actions) for of_player in states) / max(
        1, sum(len(of_player.keys) for of_player in states)
    )
    counts = game.max_game_length(), game.max_chance_outcomes(), actions
    return [*(min(math.log10(1 + count), 2) for count in counts), float(game.num_players() != 2)]


def of_curves(trials: Sequence[Trial]) -> np.ndarray:
    """Returns [3, F] for each network, how far the run has come, and how each choice has done.

    The run is described by its most iterations, and by the slope of its best curve. A choice is
    described by its combination with the best forecast: whether there is one, how far its forecast
    and its exploitability are behind the best, its slope, and its iterations.
    """
    choices = np.zeros((len(MENUS), WIDTH, OF_CHOICE), np.float32)
    slope = 0.0
    latest = {t.combination: t for t in trials}
    terms = reward.log_terms(trials) if trials else {}
    levels = {
        combination: math.log10(max(t.exploitability, reward.FLOOR))
        for combination, t in latest.items()
    }
    for combination in sorted(latest, key=terms.__getitem__, reverse=True):  # The best comes last.
        behind = min((levels[combination] - min(levels.values())) / reward.DECADES, 1)
        slope = (
            reward.trend([t for t in trials if t.combination == combination])[1] / reward.STEEPEST
        )
        row = (
            1,
            terms[combination][0],
            behind,
            slope,
            math.log10(latest[combination].iterations) / 6,
        )
        choices[np.arange(len(MENUS)), combination.numbers] = row
    longest = math.log10(max((t.iterations for t in latest.values()), default=1)) / 6
    return np.hstack([[[longest, slope]] * len(MENUS), choices.reshape(len(MENUS), -1)])
