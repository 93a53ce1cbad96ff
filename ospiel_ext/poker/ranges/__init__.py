"""Hold'em as a `RangeTree`: its boards, hands and betting."""
