"""Read and write R's own serialisation, the only thing that passes between R and Python.

The format is that of ``serialize(x, NULL, xdr = FALSE, version = 2)``, for vectors, lists and
their attributes. Bytes cross rpy2 and reticulate alike and unharmed, which arrays and NA do not.
"""

import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

LOGICAL, INTEGER, DOUBLE, CHARACTER, LIST, RAW = 10, 13, 14, 16, 19, 24
NA_INTEGER = -(2**31)
NA_DOUBLE = np.array(0x7FF80000000007A2, dtype=np.uint64).view(np.float64)

_SYMBOL, _PAIR, _STRING, _NULL, _REFERENCE = 1, 2, 9, 254, 255
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_DTYPES: dict[int, Any] = {LOGICAL: np.int32, INTEGER: np.int32, DOUBLE: np.float64, RAW: np.uint8}
_HEADER = b"B\n" + struct.pack("=3i", 2, 0x040000, 0x020300)
_ONE, _TWO = struct.Struct("=i"), struct.Struct("=2i")


@dataclass(frozen=True, eq=False)
class Vector:
    """An R vector: an array, a list of text (None for NA), or a list of vectors (None for NULL)."""

    type: int
    values: Any
    attributes: dict[str, "Vector"] = field(default_factory=dict)

    def attribute(self, name: str) -> Any:
        return self.attributes[name].values if name in self.attributes else None

    def inherits(self, name: str) -> bool:
        return name in (self.attribute("class") or ())

    def named(self) -> dict[str, Any]:
        return dict(zip(self.attribute("names") or (), self.values, strict=True))


def text(*values: str | None) -> Vector:
    return Vector(CHARACTER, list(values))


def named_list(items: dict[str, Vector | None], attributes: Any = ()) -> Vector:
    return Vector(LIST, list(items.values()), {"names": text(*items), **dict(attributes)})


def read(message: Any) -> Any:
    """The vector in a buffer, or None for NULL. Arrays are copied out, which aligns them."""
    return _Reader(memoryview(message).cast("B")).item()


def write(vector: Vector | None) -> bytearray:
    pieces: list[Any] = [_HEADER]
    _write(vector, pieces)
    return bytearray().join(pieces)


class _Reader:
    def __init__(self, buffer: memoryview) -> None:
        self.buffer = buffer
        self.position = len(_HEADER)
        self.symbols: list[str] = []

    def take(self, size: int) -> memoryview:
        self.position += size
        return self.buffer[self.position - size : self.position]

    def integer(self) -> int:
        return _ONE.unpack(self.take(4))[0]

    def item(self) -> Any:
        flags = self.integer()
        kind = flags & 0xFF
        if kind == _NULL:
            return None
        if kind == _REFERENCE:
            return self.symbols[(flags >> 8) - 1]
        if kind == _SYMBOL:
            self.symbols.append(self.item())
            return self.symbols[-1]
        if kind == _PAIR:
            return {self.item(): self.item(), **(self.item() or {})}
        length = self.integer()
        if kind == _STRING:
            return None if length < 0 else str(self.take(length), "utf-8", "surrogateescape")
        values: Any
        if kind in _DTYPES:
            dtype = np.dtype(_DTYPES[kind])
            values = np.frombuffer(self.take(length * dtype.itemsize), dtype).copy()
        elif kind in (CHARACTER, LIST):
            values = [self.item() for _ in range(length)]
        else:
            raise TypeError(f"R sent an object of type {kind}, which is not a vector.")
        return Vector(kind, values, self.item() if flags & _HAS_ATTRIBUTES else {})


def _write(vector: Vector | None, pieces: list[Any]) -> None:
    if vector is None:
        pieces.append(_ONE.pack(_NULL))
        return
    flags = _HAS_ATTRIBUTES * bool(vector.attributes) | _IS_OBJECT * ("class" in vector.attributes)
    pieces.append(_TWO.pack(vector.type | flags, len(vector.values)))
    if vector.type == LIST:
        for item in vector.values:
            _write(item, pieces)
    elif vector.type == CHARACTER:
        encoded = {value: _string(value) for value in set(vector.values)}
        pieces.extend(map(encoded.__getitem__, vector.values))
    else:
        pieces.append(np.ascontiguousarray(vector.values, _DTYPES[vector.type]).data)
    for name, attribute in vector.attributes.items():
        pieces += [_TWO.pack(_PAIR | _HAS_TAG, _SYMBOL), _string(name)]
        _write(attribute, pieces)
    if vector.attributes:
        pieces.append(_ONE.pack(_NULL))


def _string(value: str | None) -> bytes:
    if value is None:
        return _TWO.pack(_STRING, -1)
    # R's strings cannot hold a zero byte.
    encoded = value.replace("\0", "\ufffd").encode(errors="replace")
    return _TWO.pack(_STRING | _UTF8, len(encoded)) + encoded
