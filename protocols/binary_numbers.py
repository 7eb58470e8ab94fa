"""Binary numbers, by the type names that a config uses, as the codes that the journal keeps."""

from typing import Literal

import numpy as np

NumberType = Literal["u8", "i8", "u16", "i16", "u24", "i24", "u32", "i32", "f32", "f64"]
ByteOrder = Literal["little", "big"]


def size_of(kind: str) -> int:
    return int(kind[1:]) // 8


def read_numbers(data: np.ndarray, kind: str, order: ByteOrder) -> np.ndarray:
    """The last axis of `data` holds each number's bytes. The result is the smallest of int16, int32 and float64."""
    little = (data if order == "little" else data[..., ::-1]).reshape(-1, size_of(kind))
    if size_of(kind) == 3:
        return (np.pad(little, ((0, 0), (1, 0))).ravel().view(f"<{kind[0]}4") >> 8).astype(np.int32)
    numbers = little.ravel().view(f"<{kind[0]}{size_of(kind)}")
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return numbers.astype(
            next(each for each in (np.int16, np.int32, np.float64) if np.can_cast(numbers.dtype, each))
        )
