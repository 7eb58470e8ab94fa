"""Reading binary numbers, by the type names that a config uses, as the codes that the journal keeps."""

from typing import Literal

import numpy as np

NumberType = Literal["u8", "i8", "u16", "i16", "u24", "i24", "u32", "i32", "f32", "f64"]
"""A letter for unsigned, signed or floating point, and then the number of bits."""
ByteOrder = Literal["little", "big"]


def size_of(kind: str) -> int:
    """The size of a `NumberType` in bytes."""
    return int(kind[1:]) // 8


def read_numbers(data: np.ndarray, kind: str, order: ByteOrder) -> np.ndarray:
    """Reads an array of bytes, whose last axis holds each number, as a flat array of numbers.

    The result has the smallest of the types int16, int32 and float64 that holds every number of this kind.
    """
    letter = kind[0]
    size = size_of(kind)
    little_endian = data if order == "little" else data[..., ::-1]
    rows = little_endian.reshape(-1, size)
    if size == 3:
        # NumPy has no such type. With a zero as its lowest byte it has 32 bits, and the shift back keeps the sign.
        padded = np.pad(rows, ((0, 0), (1, 0)))
        return (padded.ravel().view(f"<{letter}4") >> 8).astype(np.int32)
    numbers = rows.ravel().view(f"<{letter}{size}")
    with np.errstate(invalid="ignore"):  # a signalling NaN would raise a warning
        return numbers.astype(_code_type(numbers.dtype))


def _code_type(number_type: np.dtype) -> type:
    for code_type in np.int16, np.int32:
        if np.can_cast(number_type, code_type):
            return code_type
    return np.float64
