"""The contract of an algorithm, and what runs one: `Solver`, the run loop and checkpoints."""
