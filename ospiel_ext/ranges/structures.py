"""The layouts of `structures.h`, for `ctypes` and NumPy. That file describes each field."""

import ctypes
from ctypes import c_int64, c_void_p
from typing import Any

import numpy as np

NODE = np.dtype(
    [
        ("kind", np.int32),
        ("first_child", np.int32),
        ("num_children", np.int32),
        ("first_row", np.int32),
        ("decision", np.int32),
        ("leads_further", np.int32),
        ("source", np.int32, 2),
        ("matrix", np.int64),
        ("stake", np.float64),
        ("payoff", np.float64, 2),
    ]
)
HAND = np.dtype([("tokens", np.uint8, 2), ("twin", np.uint16), ("strength", np.int32)])
TABLE = np.dtype(
    [("numbers", np.uintp), ("units", np.uintp), ("width", np.int32), ("bytes_each", np.int32)]
)
TABLE_NAMES = ("played", "regrets", "average", "predicted", "locks", "values")
STEP = np.dtype(
    [
        (name, np.float64)
        for name in (
            "keep_positive",
            "keep_negative",
            "next_positive",
            "next_negative",
            "floor",
            "prediction_weight",
            "average_decay",
            "exponent_scale",
            "stand_in",
            "dither",
        )
    ]
)


def _fields(kind: Any, *names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names]


class CSide(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "width", "num_rows"),
        *_fields(c_void_p, "counts", "hands", "sizes", "earlier", "copies"),
        *_fields(c_void_p, "has_classes", "matrices", *TABLE_NAMES),
    )


class CRound(ctypes.Structure):
    _fields_ = (
        *_fields(c_void_p, "nodes", "roots", "groups", "deals", "first_child"),
        *_fields(c_int64, "num_lines", "num_groups", "num_deals", "stride"),
        ("sides", CSide * 2),
    )


class CFrame(ctypes.Structure):
    _fields_ = _fields(c_void_p, "rows", "own_reach", "after_deal", "is_live")


class CWorkspace(ctypes.Structure):
    _fields_ = (("frames", c_void_p), ("by_hand", c_void_p * 2), ("unpacked", c_void_p * 4))


class CPass(ctypes.Structure):
    _fields_ = (
        ("rounds", c_void_p),
        *_fields(c_int64, "player", "follows"),
        ("step", c_void_p),
        *_fields(c_void_p * 2, "ranges", "regret_scales"),
        *_fields(c_void_p, "zeros", "ones", "first", "boards", "board_values"),
        *_fields(c_int64, "num_boards", "next_board"),
    )
