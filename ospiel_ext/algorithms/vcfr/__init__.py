"""VCFR and PSRL-CFR, which learn a game's chance and rewards by playing it."""
