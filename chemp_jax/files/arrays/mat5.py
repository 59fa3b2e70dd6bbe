"""MATLAB's .mat files up to v7, after MathWorks' "MAT-File Format".

SciPy's reader is not used: it cannot list a struct without loading it, holds several copies of an
array, fails on a `string` beside the data, and trusts damaged type codes.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from chemp_jax.files.arrays.tree import (
    MAX_SPARSE_BYTES,
    TEXT,
    FileArray,
    ListingLimits,
    Node,
    Piece,
    Tree,
    cell,
    matlab_object,
    streamed,
)

_STEP = 2**22

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_INTEGERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_TYPES = _INTEGERS | {7: "f4", 9: "f8"}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MAX_HEADER_BYTES = 2**22


class _Span(NamedTuple):
    """Where a variable lies in the file."""

    offset: int
    length: int
    compressed: bool


class _VariableBytes:
    """Reads within one variable at a time, in bounded memory. Going forward is cheapest."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._span: _Span | None = None
        self._unverified = False

    def read(self, span: _Span, offset: int, count: int, verify: bool) -> bytes:
        """Exactly `count` bytes. With `verify`, the variable's checksum is tested on leaving it."""
        if span.compressed:
            if span != self._span or offset < self._position:
                self._rewind(span)
            while self._position < offset and self._inflate(min(offset - self._position, _STEP)):
                pass
            data = self._inflate(count)
            self._unverified |= verify
        else:
            self._stream.seek(span.offset + offset)
            data = self._stream.read(max(min(count, span.length - offset), 0))
        if len(data) != count:
            raise EOFError("a variable ends before its data does")
        return data

    def finish(self) -> None:
        """Read on to the checksum, if any numbers came from this variable."""
        if self._unverified:
            self._unverified = False
            while self._inflate(_STEP):
                pass
            if not self._inflater.eof:
                raise EOFError("a variable ends before its checksum")

    def _rewind(self, span: _Span) -> None:
        self.finish()
        self._span, self._inflater = span, zlib.decompressobj()
        self._position: int = 0
        self._source = span.offset, span.offset + span.length

    def _inflate(self, count: int) -> bytes:
        parts = []
        while count and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail
            if not packed:
                start, end = self._source
                self._stream.seek(start)
                # What a short read leaves over is copied each time, so fetch little for it.
                packed = self._stream.read(min(end - start, max(count, 4096), _STEP))
                self._source = start + len(packed), end
            parts.append(self._inflater.decompress(packed, count))
            if not packed and not parts[-1]:
                break
            count -= len(parts[-1])
            self._position += len(parts[-1])
        return b"".join(parts)


@dataclass
class _Cursor:
    """A place in a variable, which moves on as it is read. `order` is that of the bytes."""

    source: _VariableBytes
    span: _Span
    order: str
    offset: int = 0

    def read(self, count: int, verify: bool = True) -> bytes:
        self.offset += count
        return self.source.read(self.span, self.offset - count, count, verify)

    def integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def element(self) -> tuple[int, int, "_Cursor"]:
        """Step over an element, and give its type, its length and the place of its data."""
        (kind,) = self.integers(self.read(4, verify=False))
        if kind >> 16:  # Up to four bytes share their tag's eight.
            kind, length, padded = kind & 0xFFFF, min(kind >> 16, 4), 4
        else:
            (length,) = self.integers(self.read(4, verify=False))
            padded = length + -length % 8
        self.offset += padded
        return kind, length, _Cursor(self.source, self.span, self.order, self.offset - padded)

    def field(self) -> bytes:
        """The bytes of a short element."""
        _, length, data = self.element()
        if length > _MAX_HEADER_BYTES:
            raise ValueError("a variable's header is too long")
        return data.read(length, verify=False)

    def dtype(self, kind: int) -> np.dtype:
        if kind not in _TYPES:
            raise ValueError(f"a variable has the unknown type {kind}")
        return np.dtype(self.order + _TYPES[kind])


@contextmanager
def mat5_tree(path: Path, stream: IO[bytes]) -> Iterator[Tree]:
    """The file's variables."""
    order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER_BYTES)[126:])
    if order is None:
        raise EOFError("its header is incomplete")
    source, size = _VariableBytes(stream), path.stat().st_size
    limits, tree, offset = ListingLimits(path), {}, _HEADER_BYTES
    while offset < size:
        stream.seek(offset)
        kind, length = struct.unpack(f"{order}II", stream.read(8))
        if offset + 8 + length > size:
            raise EOFError("it ends before its data does")
        packed = kind == _COMPRESSED
        span = _Span(offset + 8, length, True) if packed else _Span(offset, length + 8, False)
        name, node = _matrix(_Cursor(source, span, order), limits, 0)
        if name:  # The nameless variable holds the insides of objects.
            tree[name] = node
        offset += 8 + length
    yield tree
    source.finish()


def _matrix(outer: _Cursor, limits: ListingLimits, depth: int) -> tuple[str, Node]:
    """The name and contents of the next variable, or of the next element of a cell or struct."""
    kind, length, cursor = outer.element()
    limits.add(depth)
    if kind != _MATRIX:
        raise ValueError("a variable has no header")
    if not length:
        return "", FileArray((0, 0))
    (flags,) = cursor.integers(cursor.field()[:4])
    kind, first, second = flags & 0xFF, cursor.field(), cursor.field()
    if kind == _OPAQUE:  # It has a name, a type system and a class, but no shape.
        return _text(first), matlab_object(_text(cursor.field()))
    name, shape = _text(second), cursor.integers(first)
    if kind in (_CHAR, _FUNCTION):
        return name, TEXT if math.prod(shape) else FileArray((0, 0))
    if kind == _OBJECT:
        return name, matlab_object(_text(cursor.field()))
    if kind == _CELL:
        items = [_matrix(cursor, limits, depth + 1)[1] for _ in range(math.prod(shape))]
        return name, cell(shape, items)
    if kind == _STRUCT:
        (width,), padded = cursor.integers(cursor.field()), cursor.field()
        fields = [_text(padded[at : at + width]) for at in range(0, len(padded), width or 1)]
        items = [
            {field: _matrix(cursor, limits, depth + 1)[1] for field in fields}
            for _ in range(math.prod(shape) if fields else 0)
        ]
        return name, cell(shape, items)
    is_complex, logical = bool(flags & _COMPLEX_FLAG), bool(flags & _LOGICAL_FLAG)
    if kind == _SPARSE:
        load = partial(_sparse, cursor, logical)
        return name, FileArray(shape, kind="sparse", is_complex=is_complex, sparse=load)
    if kind not in _NUMERIC:
        raise ValueError(f"a variable has the unknown class {kind}")
    pieces, holds = partial(_pieces, cursor, shape, is_complex), "logical" if logical else "numbers"
    return name, FileArray(shape, pieces, holds, is_complex, matlab=True)


def _pieces(start: _Cursor, shape: tuple[int, ...], is_complex: bool) -> Iterator[Piece]:
    cursor = replace(start)
    for part in (0, 1) if is_complex else (None,):
        kind, length, data = cursor.element()
        dtype = cursor.dtype(kind)
        if length != math.prod(shape) * dtype.itemsize:
            raise ValueError("a variable's data do not fit its shape")
        for piece in streamed(data.read, shape, dtype, column_major=True):
            yield piece._replace(part=part)


def _sparse(start: _Cursor, logical: bool) -> list[np.ndarray]:
    cursor = replace(start)
    arrays: list[np.ndarray] = []
    for _ in range(3):
        kind, length, data = cursor.element()
        if length > MAX_SPARSE_BYTES:
            raise ValueError("a sparse matrix claims more entries than are read")
        # MATLAB writes logical entries as bytes, whatever type it declares.
        as_bytes = logical and len(arrays) == 2 and length <= len(arrays[0])
        arrays.append(np.frombuffer(data.read(length), "u1" if as_bytes else cursor.dtype(kind)))
    return arrays


def _text(data: bytes) -> str:
    return data.split(b"\0")[0].decode(errors="replace")
