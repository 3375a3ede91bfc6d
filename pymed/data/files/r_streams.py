"""The numbers and strings in a file that R saved, in each of its compressions and formats."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import struct

import numpy as np

from pymed.common.numeric import Array

INTEGER_NA = -(2**31)
_COMPRESSIONS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}


class Stream:
    """R's binary formats, in which `order` is ">" or "<" for the order of the bytes."""

    def __init__(self, content: bytes, start: int, order: str = ">") -> None:
        self._file, self._order = io.BytesIO(content), order
        self._file.seek(start)

    def string(self, length: int) -> bytes:
        found = self._file.read(length)
        if len(found) != length:
            raise EOFError("the file ends too soon")
        return found

    def integer(self) -> int:
        return struct.unpack(f"{self._order}i", self.string(4))[0]

    def integers(self, length: int) -> Array:
        return np.frombuffer(self.string(4 * length), f"{self._order}i4").astype(np.int32)

    def doubles(self, length: int) -> Array:
        # Copied as whole numbers, since an integer64 needs every bit of what looks like a NaN.
        bits = np.frombuffer(self.string(8 * length), f"{self._order}i8").astype(np.int64)
        return bits.view(np.float64)

    def raw(self, length: int) -> bytes:
        return self.string(length)


class TextStream(Stream):
    """What save(ascii = TRUE) writes: one value on each line."""

    def _line(self) -> bytes:
        line = self._file.readline()
        if not line:
            raise EOFError("the file ends too soon")
        return line.rstrip(b"\r\n")

    def string(self, length: int) -> bytes:
        escaped = re.sub(rb"\\(.)", lambda m: b"?" if m[1] == b"?" else m[0], self._line())
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def integer(self) -> int:
        line = self._line()
        return INTEGER_NA if line == b"NA" else int(line)

    def integers(self, length: int) -> Array:
        return np.array([self.integer() for _ in range(length)], dtype=np.int32)

    def doubles(self, length: int) -> Array:
        lines = (self._line().decode().replace("NA", "nan") for _ in range(length))
        return np.array([float.fromhex(line) if "x" in line else float(line) for line in lines])

    def raw(self, length: int) -> bytes:
        return bytes(int(self._line(), 16) for _ in range(length))


def opened(content: bytes) -> tuple[Stream, bool]:
    """The stream, and whether it is a workspace of named objects."""
    for start, decompress in _COMPRESSIONS.items():
        if content.startswith(start):
            content = decompress(content)
            break
    header = re.match(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
    if header is None:
        raise ValueError("it does not begin as R's files do")
    kind = TextStream if header[2] == b"A" else Stream
    return kind(content, header.end(), "<" if header[2] == b"B" else ">"), bool(header[1])
