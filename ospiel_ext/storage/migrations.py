"""Brings the headers of files from earlier releases up to date, so that they mean what they meant.

Every change to the meaning of a file is listed here. The arrays of a file are never changed.
"""

from typing import Any

from ospiel_ext.game_files import records
from ospiel_ext.games.forms import FAMILIES

Header = dict[str, Any]

# Version 1 recorded these for a run on ranges, where they had no effect and are now refused.
_IDLE_ON_RANGES = ("k", "train_batch_size")

# What a run did before it had an option for it. A new option belongs here if its default changes a
# run, so that older checkpoints continue as they began.
_BEFORE_THE_OPTION: dict[str, Header] = {
    "dncfr": {"ranges": False, "spread_iterations": 1},
    "nfsp": {"anticipatory_steps": 0, "remember_scouting": False},
    "rlccfr": {
        "carry_over": False,
        "pretrained": False,
        "keep_learning": False,
        "slice_growth": 0.0,
    },
    "vcfr": {"posterior_sample": False},
    **{name: {"merge_traversals": False} for name in ("mccfr", "rs_mccfr", "rs_mccfr_plus")},
}
# The same for VCFR's network. A run without that network recorded its options to no effect.
_OF_VCFRS_NETWORK: Header = {"gain_median": "terminals", "max_gain": 100.0}
_IDLE_WITHOUT_THE_NETWORK = (*_OF_VCFRS_NETWORK, "gain_threshold", "width", "train_batch_size")


def upgraded(header: Header, version: float) -> Header:
    """Returns the header of a policy, checkpoint, run or export as this release would write it."""
    if "options" in header:
        header = _with_later_settings(header, version)
    if version < 2:  # Version 1 read the parameters of some games in another way.
        for family in FAMILIES:
            header = family.restate_version_1(header)
    return header


def _with_later_settings(header: Header, version: float) -> Header:
    """Returns the header of a run with the settings that were not recorded when it was made."""
    options = dict(header["options"])
    if version < 2 and options.get("ranges"):
        options = {name: value for name, value in options.items() if name not in _IDLE_ON_RANGES}
    if options.get("ranges") and "num_sizes" in options:  # It was 3, and had no effect on ranges.
        options["num_sizes"] = None
    if header.get("algorithm") == "vcfr" and "gain_weights" not in options:
        if options.get("information_gain") == "network":
            options = _OF_VCFRS_NETWORK | options
        else:
            options = {k: v for k, v in options.items() if k not in _IDLE_WITHOUT_THE_NETWORK}
    unrecorded = _unrecorded_options(header.get("algorithm", ""), options)
    options |= {name: value for name, value in unrecorded.items() if name not in options}
    # Runs without a record of their game entered the chance outcomes of probability 0.
    earlier = {} if records.KEY in header else {"impossible_outcomes": True}
    return earlier | header | {"options": options}


def _unrecorded_options(algorithm: str, recorded: Header) -> Header:
    if algorithm not in ("deep_cfr", "continuous_deep_cfr"):
        return _BEFORE_THE_OPTION.get(algorithm, {})
    is_continuous = algorithm == "continuous_deep_cfr"
    if recorded.get("ranges"):
        return {"flop_embedding": False} | ({"fit_sizes": False} if is_continuous else {})
    rule = "lcfr" if recorded.get("bootstrap") else None
    has_cells = is_continuous and recorded.get("objective", "advantage") == "advantage"
    cells = {"num_cells": 3} if has_cells else {}
    return {"bootstrap": False, "ranges": False, "online": False, "rule": rule} | cells
