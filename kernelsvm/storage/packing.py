"""A task's state as one string of bytes. An HDF5 group for each of many thousands would take minutes."""

import json
import struct
from typing import Any

import numpy as np

from kernelsvm.splitting.loop import State

_LENGTH = struct.Struct("<Q")
_ARRAY = "__array__"


def pack(state: State) -> bytes:
    """The length of a JSON text, that text, and the arrays that it describes."""
    arrays: list[bytes] = []

    def described(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(value.tobytes())
        return {_ARRAY: [value.dtype.str, value.shape]}

    text = json.dumps(state, default=described).encode()
    return b"".join([_LENGTH.pack(len(text)), text, *arrays])


def unpack(packed: bytes) -> State:
    start = at = _LENGTH.size + _LENGTH.unpack_from(packed)[0]

    def restored(entries: dict[str, Any]) -> Any:
        nonlocal at
        if _ARRAY not in entries:
            return entries
        dtype, shape = entries[_ARRAY]
        array = np.frombuffer(packed, dtype, int(np.prod(shape)), at).reshape(shape).copy()
        at += array.nbytes
        return array

    return dict(json.loads(packed[_LENGTH.size : start], object_hook=restored))
