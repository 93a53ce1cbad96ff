"""Leduc poker and liar's dice as `RangeTree`s, written without any of hold'em's code."""

import numpy as np

from ospiel_ext.ranges import tree
from ospiel_ext.ranges.structures import HAND

WIDTH = tree.PADDING


def board_hands(ranked_by_board):
    """Seats each board's hands, which are given in order as (strength, number, tokens)."""
    shape = len(ranked_by_board), WIDTH
    hands = np.zeros((shape[0], WIDTH + 1), HAND)
    hands["twin"] = WIDTH
    hands["strength"] = tree.NO_HAND
    earlier = np.zeros(shape, np.uint16)
    copies = np.zeros(shape, np.float32)
    for board, ranked in enumerate(ranked_by_board):
        for place, (strength, number, tokens) in enumerate(ranked):
            hands[board, place] = tokens, WIDTH, strength
            earlier[board, place] = number
            copies[board, place] = 1
    counts = np.int32(list(map(len, ranked_by_board)))
    return tree.BoardHands(counts, hands, copies[..., None].repeat(3, axis=2), earlier, copies)


def whole_ranges(num_hands):
    return [1.0 * (np.arange(WIDTH) < num_hands)] * 2


def leduc_poker():
    """A hand is one card. Each player's second token is theirs alone."""

    def describe(round_number, point):
        player, spent, raises, has_acted = point
        if player is None:
            return tree.PublicNode(tree.SHOWDOWN if round_number else tree.DEAL, stake=spent[0])
        if player < 0:
            won = min(spent) * (1 if spent[0] > spent[1] else -1)
            return tree.PublicNode(tree.FOLD, payoffs=(won, -won))
        high = max(spent)
        raised = (high, high + 2 + 2 * round_number)[:: 2 * player - 1]
        children = [(-1, spent, 0, True)] * (spent[0] != spent[1])
        children += [(None if has_acted else 1, (high, high), 0, True)]
        children += [(1 - player, raised, raises + 1, True)] * (raises < 2)
        return tree.PublicNode(player, children)

    def sides(boards):
        def ranked(player, board):
            cards = set(range(6)) - {board}
            strengths = {card: card // 2 + 3 * (card // 2 == board // 2) for card in cards}
            return sorted((strengths[card], card, (card, 10 + player)) for card in cards)

        return [board_hands([ranked(player, board) for board in boards]) for player in (0, 1)]

    first = tree.list_forest([(0, (1, 1), 0, False)], lambda x: describe(0, x), 1 / 30)
    lines = [(0, first.points[node][1], 0, False) for node in first.deals]
    second = tree.list_forest(lines, lambda x: describe(1, x), 1 / 120)
    rounds = [
        tree.PublicRound(first, sides([-2]), np.int32([0, 6])),
        tree.PublicRound(second, sides(range(6)), np.zeros(7, np.int32)),
    ]
    return tree.RangeTree(rounds, whole_ranges(6), whole_ranges(6))


def liars_dice(num_sides):
    """Each player has one die, whose highest face is wild. Each bid has a matrix of outcomes."""
    num_bids = 2 * num_sides

    def describe(point):
        player, bid, is_called = point
        if is_called:  # The caller is `player`, and the stake is for player 0.
            return tree.PublicNode(tree.MATRIX, stake=2 * player - 1, matrix=bid)
        children = [(1 - player, higher, False) for higher in range(bid + 1, num_bids)]
        return tree.PublicNode(player, children + [(player, bid, True)] * (bid >= 0))

    bidder_wins = np.zeros((num_bids, WIDTH, WIDTH))
    for bid in range(num_bids):
        fewer, face = divmod(bid, num_sides)
        matches = np.isin(np.arange(num_sides), [face, num_sides - 1]).astype(int)
        bidder_wins[bid, :num_sides, :num_sides] = 2 * (matches[:, None] + matches > fewer) - 1
    forest = tree.list_forest([(0, -1, False)], describe, 1 / num_sides**2)
    sides = [board_hands([[(0, face, (p, p)) for face in range(num_sides)]]) for p in (0, 1)]
    only_round = tree.PublicRound(forest, sides, np.zeros(2, np.int32), [bidder_wins, -bidder_wins])
    return tree.RangeTree([only_round], whole_ranges(num_sides), whole_ranges(num_sides))
