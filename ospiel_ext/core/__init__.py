"""A game as arrays: its tree, its sequence form and its simulators.

Axis letters, used throughout the package:

    P  players                  N  nodes (histories)       Z  terminal nodes
    I  information states of one player
    S  that player's (information state, legal action) pairs, in listing order
    Q  that player's sequences as a `Treeplex` lays them out: S, the empty sequence, and padding
    A  action slots             B  a batch                 F  features
"""
