"""MATLAB's .mat files up to v7, after MathWorks' "MAT-File Format".

SciPy's reader is not used: it cannot list a struct without loading it, holds several copies of an
array, fails on a `string` beside the data, and trusts damaged type codes.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from chemp_jax.files.arrays.file_array import TEXT, FileArray, Piece, matlab_object, streamed
from chemp_jax.files.arrays.tree import Node, Tree, cell, require_room

_STEP = 2**22

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MAX_HEADER_BYTES = 2**22
_MAX_SPARSE_BYTES = 2**28


class Span(NamedTuple):
    """Where a variable lies in the file."""

    offset: int
    length: int
    compressed: bool


class VariableBytes:
    """Reads within one variable at a time, in bounded memory. Going forward is cheapest."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._span: Span | None = None
        self._unverified = False

    def read(self, span: Span, offset: int, count: int, verify: bool = False) -> bytes:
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

    def _rewind(self, span: Span) -> None:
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


class _Element(NamedTuple):
    type: int
    start: int
    length: int
    end: int


@contextmanager
def mat5_tree(path: Path, stream: IO[bytes]) -> Iterator[Tree]:
    """The file's variables."""
    order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER_BYTES)[126:])
    if order is None:
        raise EOFError("its header is incomplete")
    source, size = VariableBytes(stream), path.stat().st_size
    parser, tree, offset = _Parser(path, source, order), {}, _HEADER_BYTES
    while offset < size:
        stream.seek(offset)
        kind, length = struct.unpack(f"{order}II", stream.read(8))
        if offset + 8 + length > size:
            raise EOFError("it ends before its data does")
        packed = kind == _COMPRESSED
        span = Span(offset + 8, length, True) if packed else Span(offset, length + 8, False)
        name, node = parser.matrix(span, parser.element(span, 0), 0)
        if name:  # The nameless variable holds the insides of objects.
            tree[name] = node
        offset += 8 + length
    yield tree
    source.finish()


class _Parser:
    def __init__(self, path: Path, source: VariableBytes, order: str) -> None:
        self.path, self.source, self.order, self.count = path, source, order, 0

    def element(self, span: Span, offset: int) -> _Element:
        (word,) = struct.unpack(f"{self.order}I", self.source.read(span, offset, 4))
        if word >> 16:  # Up to four bytes share their tag's eight.
            return _Element(word & 0xFFFF, offset + 4, min(word >> 16, 4), offset + 8)
        (length,) = struct.unpack(f"{self.order}I", self.source.read(span, offset + 4, 4))
        return _Element(word, offset + 8, length, offset + 8 + length + -length % 8)

    def field(self, span: Span, offset: int) -> tuple[bytes, int]:
        """A short element's bytes, and where the next one starts."""
        element = self.element(span, offset)
        if element.length > _MAX_HEADER_BYTES:
            raise ValueError("a variable's header is too long")
        return self.source.read(span, element.start, element.length), element.end

    def matrix(self, span: Span, element: _Element, depth: int) -> tuple[str, Node]:
        self.count += 1
        require_room(self.path, self.count, depth)
        if element.type != _MATRIX:
            raise ValueError("a variable has no header")
        if not element.length:
            return "", FileArray((0, 0))
        data, offset = self.field(span, element.start)
        (flags,) = struct.unpack(f"{self.order}I", data[:4])
        kind = flags & 0xFF
        first, offset = self.field(span, offset)
        second, offset = self.field(span, offset)
        if kind == _OPAQUE:  # It has a name, a type system and a class, but no shape.
            return _text(first), matlab_object(_text(self.field(span, offset)[0]))
        name, shape = _text(second), struct.unpack(f"{self.order}{len(first) // 4}I", first)
        if kind in (_CHAR, _FUNCTION):
            return name, TEXT if math.prod(shape) else FileArray((0, 0))
        if kind == _OBJECT:
            return name, matlab_object(_text(self.field(span, offset)[0]))
        if kind in (_CELL, _STRUCT):
            return name, self.container(span, offset, shape, kind == _STRUCT, depth)
        is_complex, logical = bool(flags & _COMPLEX_FLAG), bool(flags & _LOGICAL_FLAG)
        if kind == _SPARSE:
            load = partial(self.sparse, span, offset, shape, logical)
            return name, FileArray(shape, kind="sparse", is_complex=is_complex, sparse=load)
        if kind not in _NUMERIC:
            raise ValueError(f"a variable has the unknown class {kind}")
        pieces = partial(self.pieces, span, offset, shape, is_complex)
        return name, FileArray(
            shape, pieces, "logical" if logical else "numbers", is_complex, matlab=True
        )

    def container(
        self, span: Span, offset: int, shape: tuple[int, ...], is_struct: bool, depth: int
    ) -> Node:
        names = [""]
        if is_struct:
            data, offset = self.field(span, offset)
            (width,) = struct.unpack(f"{self.order}I", data)
            data, offset = self.field(span, offset)
            names = [_text(data[at : at + width]) for at in range(0, len(data), width or 1)]
        items: list[Node] = []
        for _ in range(math.prod(shape) if names else 0):
            fields = {}
            for name in names:
                element = self.element(span, offset)
                fields[name], offset = self.matrix(span, element, depth + 1)[1], element.end
            items.append(fields if is_struct else fields[""])
        return cell(shape, items)

    def dtype(self, element: _Element) -> np.dtype:
        if element.type not in _TYPES:
            raise ValueError(f"a variable has the unknown type {element.type}")
        return np.dtype(self.order + _TYPES[element.type])

    def pieces(
        self, span: Span, offset: int, shape: tuple[int, ...], is_complex: bool
    ) -> Iterator[Piece]:
        def read(count: int) -> bytes:
            nonlocal offset
            offset += count
            return self.source.read(span, offset - count, count, verify=True)

        for part in (0, 1) if is_complex else (None,):
            element = self.element(span, offset)
            dtype, offset = self.dtype(element), element.start
            if element.length != math.prod(shape) * dtype.itemsize:
                raise ValueError("a variable's data do not fit its shape")
            for piece in streamed(read, shape, dtype, column_major=True):
                yield piece._replace(part=part)
            offset = element.end

    def sparse(
        self, span: Span, offset: int, shape: tuple[int, ...], logical: bool
    ) -> list[np.ndarray]:
        arrays: list[np.ndarray] = []
        for _ in range(3):
            element = self.element(span, offset)
            if element.length > _MAX_SPARSE_BYTES:
                raise ValueError("a sparse matrix claims more entries than are read")
            data = self.source.read(span, element.start, element.length, verify=True)
            # MATLAB writes logical entries as bytes, whatever type it declares.
            as_bytes = logical and len(arrays) == 2 and element.length <= len(arrays[0])
            arrays.append(np.frombuffer(data, "u1" if as_bytes else self.dtype(element)))
            offset = element.end
        return arrays


def _text(data: bytes) -> str:
    return data.split(b"\0")[0].decode(errors="replace")
