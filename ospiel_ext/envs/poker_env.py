"""Hold'em played inside `jit`, by the same betting rules as the pyspiel games."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ospiel_ext.core import random
from ospiel_ext.core.arrays import draw_one, materialize
from ospiel_ext.core.records import record, static
from ospiel_ext.games import betting as bets
from ospiel_ext.games import hand_ranking
from ospiel_ext.games.base import TERMINAL
from ospiel_ext.games.holdem import Holdem


class PokerStates(NamedTuple):
    """A batch of states. All cards are drawn at the start, and shown when their time comes."""

    cards: jax.Array  # [B, C] player 0's, player 1's, the board
    showdown: jax.Array  # [B] 1 if player 0's hand is the better, -1 if the worse, else 0
    betting: bets.Betting
    bets: jax.Array  # [B, rounds * places] each action's share of the pot; -1 if it has not come
    node: Any = None  # [B] the place in the betting tree, where that is listed


class Features(NamedTuple):
    """What the player to move knows, as in section 4.2 of the continuous Deep CFR thesis."""

    hole: jax.Array  # [B, 2] cards
    board: jax.Array  # [B, board cards] -1 until they are dealt
    bet_occurred: jax.Array  # [B, rounds * places] 0 or 1
    bet_pot_share: jax.Array  # [B, rounds * places] 0 for a call


@record
class HoldemSimulator:
    """Implements `Simulator`.

    In the full game a slot is an action. In an abstraction the slots are fold, call and each size
    on the menu; where sizes come to the same raise, only the first is legal.
    """

    rules: bets.NoLimit = static()
    num_cards: tuple[int, ...] = static()  # how many are out in each round, and at the showdown

    @property
    def num_actions(self) -> int:
        shares = self.rules.pot_shares
        return self.rules.num_distinct_actions if shares is None else 2 + len(shares)

    @property
    def max_decisions(self) -> int:
        return self.rules.num_rounds * self.rules.max_round_length

    def reset(self, key: jax.Array, games: jax.Array) -> PokerStates:
        return self.start(deal(key, games, self.num_cards[-1]))

    def start(self, cards: jax.Array) -> PokerStates:
        """Starts games with these [B, C] cards."""
        return PokerStates(
            cards=cards.astype(jnp.int8),
            showdown=hand_ranking.showdown(cards, jnp).astype(jnp.int8),
            betting=bets.Betting(*(jnp.full(len(cards), x, jnp.int32) for x in self.rules.start())),
            bets=jnp.full((len(cards), self.max_decisions), -1, jnp.float32),
        )

    def step(self, key: jax.Array, states: PokerStates, action_indices: jax.Array) -> PokerStates:
        if self.rules.pot_shares is None:
            return self.apply(states, action_indices)
        chosen = jnp.take_along_axis(
            self.actions(states), jnp.maximum(action_indices, 0)[:, None], axis=1
        )
        return self.apply(states, jnp.where(action_indices < 0, -1, chosen[:, 0]))

    def reseed(
        self, key: jax.Array, states: PokerStates, games: jax.Array, where: jax.Array
    ) -> PokerStates:
        # All board cards come at once, after the first round.
        cards = [*states.cards.astype(jnp.int32).T[:4]]
        for count in range(4, self.num_cards[-1]):
            uniform = random.quasi_uniform(key, games, random.chance_draw(jnp.int32(count)))
            card = place = materialize((uniform * (52 - count)).astype(jnp.int32))
            for _ in range(count):  # The card steps over those that are out, until it is still.
                card = place + sum(earlier <= card for earlier in cards)
            cards.append(materialize(card))
        redealt = (where & (states.betting.round == 0))[:, None]
        new = self.start(jnp.where(redealt, jnp.stack(cards, axis=1), states.cards))
        return states._replace(cards=new.cards, showdown=new.showdown)

    def apply(self, states: PokerStates, actions: jax.Array) -> PokerStates:
        """Makes [B] actions that are legal in the full game; a negative one changes nothing."""
        before, actions = states.betting, materialize(actions.astype(jnp.int32))
        after = self.rules.apply(before, actions, jnp)
        share = bets.pot_share(before, self.rules.commitment(before, actions, jnp), jnp)
        place = before.round * self.rules.max_round_length + before.num_actions
        here = jnp.where(actions < 0, -1, place)[:, None] == jnp.arange(self.max_decisions)
        return states._replace(
            betting=jax.tree.map(lambda old, new: jnp.where(actions < 0, old, new), before, after),
            bets=jnp.where(here, share.astype(jnp.float32)[:, None], states.bets),
        )

    def player(self, states: PokerStates) -> jax.Array:
        return jnp.where(self.rules.is_over(states.betting), TERMINAL, states.betting.player)

    def legal(self, states: PokerStates) -> jax.Array:
        return self.legal_slots(states.betting)

    def legal_slots(self, betting: bets.Betting) -> jax.Array:
        """As `legal`, from the betting alone."""
        actions = self.slot_actions(betting)
        is_new = actions > jnp.roll(actions, 1, axis=1)
        enough = actions >= self.rules.least_raise(betting, jnp)[:, None]
        raises = is_new & enough & self.rules.can_raise(betting, jnp)[:, None]
        passive = (actions == bets.CALL) | bets.can_fold(betting)[:, None]
        legal = jnp.where(jnp.arange(self.num_actions) <= bets.CALL, passive, raises)
        return legal & ~self.rules.is_over(betting)[:, None]

    def random_slots(self, states: PokerStates, uniform: jax.Array) -> jax.Array:
        """Returns [B] uniformly random legal slots, or -1 where the game is over."""
        betting = states.betting
        if self.rules.pot_shares is not None:
            action_indices = draw_one(uniform, self.legal(states).T.astype(jnp.float32)).argmax(
                axis=0
            )
        else:  # The raises are a range, so no mask as wide as the stack is needed.
            least, num_passive = self.rules.least_raise(betting, jnp), 1 + bets.can_fold(betting)
            num_raises = self.rules.can_raise(betting, jnp) * (self.rules.stack + 1 - least)
            rank = (uniform * (num_passive + num_raises)).astype(jnp.int32) - num_passive
            action_indices = rank + jnp.where(rank < 0, bets.CALL + 1, least)
        return jnp.where(self.rules.is_over(betting), -1, action_indices)

    def actions(self, states: PokerStates) -> jax.Array:
        return self.slot_actions(states.betting)

    def slot_actions(self, betting: bets.Betting) -> jax.Array:
        """As `actions`, from the betting alone."""
        action_indices = jnp.arange(self.num_actions, dtype=jnp.int32)
        actions = jnp.broadcast_to(action_indices, (len(betting.round), self.num_actions))
        if self.rules.pot_shares is None:
            return actions
        return jnp.concatenate([actions[:, :2], self.rules.menu(betting, jnp)], axis=1)

    def returns(self, states: PokerStates) -> jax.Array:
        won = bets.winnings(states.betting, self._showdown(states), jnp)
        won = jnp.where(self.rules.is_over(states.betting), won, 0).astype(jnp.float32)
        return jnp.stack([won, -won], axis=1)

    def depth(self, states: PokerStates) -> jax.Array:
        return self._num_dealt(states) + (states.bets >= 0).sum(axis=1, dtype=jnp.int32)

    def features(self, states: PokerStates) -> Features:
        """Returns what the player to move knows."""
        cards = states.cards
        shown = jnp.arange(4, cards.shape[1]) < self._num_dealt(states)[:, None]
        return Features(
            hole=jnp.where(states.betting.player[:, None] == 0, cards[:, :2], cards[:, 2:4]),
            board=jnp.where(shown, cards[:, 4:], -1),
            bet_occurred=(states.bets >= 0).astype(jnp.float32),
            bet_pot_share=jnp.maximum(states.bets, 0),
        )

    def _showdown(self, states: PokerStates) -> jax.Array:
        return states.showdown.astype(jnp.int32)

    def _num_dealt(self, states: PokerStates) -> jax.Array:
        return jnp.asarray(self.num_cards, jnp.int32)[states.betting.round]


def holdem_simulator(game: Holdem) -> HoldemSimulator:
    """Returns the game's simulator."""
    return HoldemSimulator(game.rules, game.num_cards)


def deal(key: jax.Array, games: jax.Array, count: int) -> jax.Array:
    """Returns [B, count] distinct cards for each game."""
    place = jnp.arange(count, dtype=jnp.int32)[:, None]
    uniform = random.quasi_uniform(key, games, random.chance_draw(place))
    # Card i starts as a place among the 52 - i that are left, and steps over each earlier card.
    cards = materialize((uniform * (52 - place)).astype(jnp.int32))

    def step_over(done: jax.Array, cards: jax.Array) -> jax.Array:
        earlier = count - 2 - done
        return cards + ((place > earlier) & (cards >= cards[earlier]))

    return jax.lax.fori_loop(0, count - 1, step_over, cards).T
