"""Deep CFR in hold'em, with every hand scored against the opponent's whole range."""
