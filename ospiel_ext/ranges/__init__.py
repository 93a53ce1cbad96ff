"""Range against range: a two-player game as a public tree with a vector over each player's hands.

`tree.py` has the data. `engine.py` says what an engine does with it, and there are two engines: the
C kernel for CPUs, and the JAX passes, which are its reference and run on any device.

    B  boards            K  a player's hands on a board, padded to a multiple of `PADDING`
    L  lines of a round  R  a player's actions in a round      D  that player's decisions
"""
