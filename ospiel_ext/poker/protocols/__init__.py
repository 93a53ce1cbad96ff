"""The formats in which other poker programs exchange hands: ACPC lines and PHH histories."""
