"""Double Neural CFR."""
