"""The layouts of `structures.h`, for `ctypes` and NumPy. That file describes each field."""

import ctypes
from ctypes import c_double, c_int64, c_void_p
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
        ("stake", np.float64),
        ("payoff", np.float64, 2),
    ]
)
HAND = np.dtype([("tokens", np.uint8, 2), ("twin", np.uint16), ("strength", np.int32)])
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


class CTable(ctypes.Structure):
    _fields_ = (*_fields(c_void_p, "numbers", "units"), ("bytes_each", c_int64))


class CSide(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "width", "num_rows", "num_decisions"),
        *_fields(c_void_p, "counts", "hands", "earlier", "representatives"),
        *_fields(CTable, "regrets", "average", "predicted"),
    )


class CRound(ctypes.Structure):
    _fields_ = (
        *_fields(c_void_p, "nodes", "roots", "groups", "deals", "first_child", "first_copy"),
        *_fields(c_int64, "num_groups", "num_deals", "num_boards"),
        ("sides", CSide * 2),
    )


class CFrame(ctypes.Structure):
    _fields_ = _fields(c_void_p, "rows", "own_reach", "after_deal", "is_live")


class CWorkspace(ctypes.Structure):
    _fields_ = (("frames", c_void_p), ("by_hand", c_void_p * 2), ("unpacked", c_void_p * 3))


class CPass(ctypes.Structure):
    _fields_ = (
        ("rounds", c_void_p),
        *_fields(c_int64, "stride", "player"),
        ("step", c_void_p),
        ("sums_own_return", c_int64),
        ("ranges", c_void_p * 2),
        *_fields(c_void_p, "zeros", "ones", "first", "board_values", "board_returns"),
        ("next_board", c_int64),
        *_fields(c_double, "best_value", "own_return"),
    )
