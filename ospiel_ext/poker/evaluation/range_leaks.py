"""The breakdown of `evaluation/leaks.py` on ranges: by first-round decision, and by later line."""

from collections.abc import Iterator

import numpy as np

from ospiel_ext.core.precision import where_float64_works
from ospiel_ext.evaluation.leaks import Leak
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame
from ospiel_ext.poker.games.lines import in_words
from ospiel_ext.poker.policies.on_ranges import on_ranges
from ospiel_ext.poker.ranges import cards
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.ranges import chunks, plans
from ospiel_ext.ranges.engine import Query
from ospiel_ext.ranges.scoring import Responder, fastest_engine
from ospiel_ext.ranges.sequences import sequences_of
from ospiel_ext.ranges.tables import unpacked
from ospiel_ext.trees.tree import Floats


@where_float64_works()
def leaks_on_ranges(game: RangeGame, policy: PolicyLike, max_nodes: int | None) -> list[Leak]:
    """Returns the parts of the exploitability, from one pass over the game."""
    form, play = on_ranges(game, policy, max_nodes)
    responder = Responder(fastest_engine(form.tree), play, chunks.cut(form.tree))
    later = responder.summed_later_values([Query(p, x) for p in (0, 1) for x in (False, True)])
    strategies = []
    for player, weights in enumerate(play(responder.root)):
        num_actions = form.rounds[0].forest.num_actions(player)
        strategies.append(plans.probabilities(unpacked(weights, num_actions), num_actions))
    return [
        *_of_player(form, responder, strategies, 0, *later[:2]),
        *_of_player(form, responder, strategies, 1, *later[2:]),
    ]


def _of_player(
    form: RangeForm,
    responder: Responder,
    strategies: list[Floats],
    player: int,
    later_best: Floats,
    later_usual: Floats,
) -> Iterator[Leak]:
    """Yields one responder's leaks, given the [deals, K] values of responding and of following."""
    round_ = form.rounds[0]
    forest = round_.forest
    best_values = responder.first_round(Query(player), later_best)
    response = plans.best_actions(best_values[None, 1:], forest.num_actions(player))
    usual_values = responder.first_round(Query(player, follows=True), later_usual)[1:]

    def reach_at_nodes(seat: int, strategy: Floats) -> Floats:
        ones = np.ones((1, 1, strategy.shape[2]))
        (plan,) = plans.realization_plan(form.tree, 0, seat, ones, strategy)
        return plan[sequences_of(forest, seat).of_nodes]

    responding = reach_at_nodes(player, response)
    following = reach_at_nodes(player, strategies[player])
    faced = reach_at_nodes(1 - player, strategies[1 - player]) @ _deal_chances(form, player)

    def leak(node: int, gains: Floats) -> Leak:
        amount = responder.hand_weights(player) @ (responding[node] * gains) / 2
        line = in_words(form.game, forest.points[node].history)
        reaches = (float(reach[node] @ faced[node]) for reach in (responding, following))
        return Leak(player, line, float(amount), *reaches)

    changes = (response - strategies[player])[0] * usual_values
    for node, turn in zip(forest.decisions[player], round_.turns[player], strict=True):
        yield leak(node, changes[turn.span].sum(axis=0))
    for node, gains in zip(forest.deals, later_best - later_usual, strict=True):
        if not form.game.rules.is_over(forest.points[node].betting):
            yield leak(node, gains)


def _deal_chances(form: RangeForm, player: int) -> Floats:
    """Returns [the opponent's K, K] the chance that the players' hands have these places."""
    by_place = []
    for seat in (1 - player, player):
        places = form.seatings[0][seat].places[0, :, None]
        is_at = places == np.arange(form.tree.rounds[0].sides[seat].width)
        by_place.append(is_at * cards.ranges_of(form.game)[seat][:, None])
    deals = by_place[0].T @ starting_hands.disjoint() @ by_place[1]
    return deals / deals.sum()
