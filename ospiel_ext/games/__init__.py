"""What a game is to this package: its rules, its forms, its units and its identity."""
