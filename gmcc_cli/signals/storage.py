"""Long signals in temporary files, so that memory does not grow with a recording's length."""

import mmap
import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import IO, Any
from weakref import WeakSet

import numpy as np

from gmcc_cli.signals.arrays import Array, spans
from gmcc_cli.signals.errors import DataError

MOST_IN_MEMORY = 1 << 22
"""A `Pile` that may use the disk moves there beyond this many samples."""
PIECE_ROWS = 1 << 20
"""The most rows of a `DiskArray` that are worked on in memory at once."""
_RESIDENT_BYTES, _BYTES_A_FAULT = 16 << 20, 2 << 20
"""The pages kept between releases, and about how much the system maps around one that is read."""

_mappings = WeakSet[mmap.mmap]()
_touched = 0


class DiskArray(np.ndarray[Any, Any]):
    """An array mapped from a temporary file, of which only the last rows used stay in memory.

    Indexing releases older pages, and a short slice is a plain array. Ufuncs, `copy`, `where` and
    `count_nonzero` work a span at a time, and their long results are on disk too. Anything else
    gives the right result, but brings the whole array into memory, as does `np.asarray`.
    """

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, np.ndarray) and key.dtype.kind == "i" and key.ndim:
            return np.concatenate([np.asarray(self)[rows] for rows in self._batches(key)])
        if isinstance(key, tuple) and isinstance(key[-1], list) and isinstance(key[0], slice):
            rows = self[key[0]]
            return by_spans(rows, lambda span: np.asarray(rows[span])[:, *key[1:]])
        part = np.asarray(self)[key]
        if part.ndim and len(part) > PIECE_ROWS:
            return part.view(DiskArray)
        _touch(part.nbytes)
        return part

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        work = partial(getattr(ufunc, method), **options)
        is_reduction = method == "reduce" and not options.get("keepdims")
        if is_reduction and options.get("where", True) is True and "out" not in options:
            if options.get("axis", 0) not in (0, -self.ndim, None):
                return self._by_rows(work, inputs)
            return work(np.array([work(*self._rows(inputs, span)) for span in spans(len(self))]))
        if method == "__call__" and ufunc.nout == 1 and not ufunc.signature and self._leads(inputs):
            if not options:
                return self._by_rows(ufunc, inputs)
            if options.keys() == {"out"}:
                for span in spans(len(self)):
                    ufunc(*self._rows((*inputs, *options["out"]), span))
                return options["out"][0]
        options = {
            k: tuple(map(_plain, v)) if k == "out" else _plain(v) for k, v in options.items()
        }
        return getattr(ufunc, method)(*map(_plain, inputs), **options)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where and len(inputs) == 3 and self._leads(inputs):
            return self._by_rows(function, inputs)
        if function in (np.count_nonzero, np.vdot) and not options:
            return sum(function(*self._rows(inputs, span)) for span in spans(len(self)))
        if function is np.flatnonzero and self.ndim == 1:
            return np.concatenate([function(self[span]) + span.start for span in spans(len(self))])
        return super().__array_function__(function, types, inputs, options)

    def __reduce_ex__(self, _: Any) -> Any:
        """Pickles a place in a shared file, for the parent of a forked process."""
        import fcntl

        fcntl.lockf(file := _shared_file(), fcntl.LOCK_EX)  # All children share its position.
        try:
            offset = file.seek(0, os.SEEK_END)
            for span in spans(len(self)):
                _write(file, self[span])
        finally:
            fcntl.lockf(file, fcntl.LOCK_UN)
        return _from_shared_file, (self.dtype, self.shape, offset)

    def copy(self, order: Any = "C") -> Any:
        return self._by_rows(np.array, [self])

    def _leads(self, operands: Iterable[Any]) -> bool:
        """Whether this array's rows are the rows of the operands' broadcast shape."""
        return len(self) > 1 and all(np.ndim(each) <= self.ndim for each in operands)

    def _by_rows(self, function: Callable[..., Array], operands: Iterable[Any]) -> Array:
        return by_spans(self, lambda span: function(*self._rows(operands, span)))

    def _rows(self, operands: Iterable[Any], span: slice) -> list[Any]:
        """These rows of each operand, or all of one that is broadcast along the rows."""
        return [_plain(v[span] if np.ndim(v) == self.ndim and len(v) > 1 else v) for v in operands]

    def _batches(self, rows: Array) -> Iterator[Array]:
        for batch in np.array_split(rows, 1 + len(self) * self.strides[0] // _RESIDENT_BYTES):
            _touch(_RESIDENT_BYTES)
            yield batch


class Pile:
    """Rows gathered in one growing buffer, or in a temporary file beyond `most` samples."""

    def __init__(self, empty: Array, most: float = np.inf) -> None:
        self._empty, self._most = empty, most if hasattr(mmap, "MADV_DONTNEED") else np.inf
        self._data = bytearray()
        self._file: IO[bytes] | None = None
        self.rows = 0

    def add(self, block: Array) -> None:
        self.rows += len(block)
        if not self._file and len(self._data) // block.itemsize + block.size > self._most:
            _shared_file()  # It must be open before any fork.
            self._file = _temporary_file()
            _write(self._file, np.frombuffer(self._data, np.uint8))
            self._data = bytearray()
        if self._file:
            for span in spans(len(block)):
                _write(self._file, block[span])
        else:
            self._data += np.ascontiguousarray(block).ravel().view(np.uint8).data

    def array(self) -> Array:
        """All the rows. None may be added afterwards."""
        dtype, shape = self._empty.dtype, (self.rows, *self._empty.shape[1:])
        if not self._file:
            return np.frombuffer(self._data, dtype).reshape(shape)
        with self._file:
            return _mapped(self._file, dtype, shape)


class _Stored:
    """A read-only stand-in for a pickled object, which is loaded at each use."""

    def __init__(self, file: IO[bytes], value: object) -> None:
        self._file, self._offset = file, file.seek(0, os.SEEK_END)
        _write(file, np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8))

    def __getattr__(self, name: str) -> Any:
        self._file.seek(self._offset)
        return getattr(pickle.load(self._file), name)


@contextmanager
def storage_like(source: Array) -> Iterator[Callable[[Any], Any]]:
    """Yields a function that moves an object to disk for this block, if `source` is there."""
    if not isinstance(source, DiskArray):
        yield lambda value: value
        return
    with _temporary_file() as file:
        yield partial(_Stored, file)


def by_spans(source: Array, rows_at: Callable[[slice], Array], length: int | None = None) -> Array:
    """An array built a span at a time: by default as long as `source`, and on disk if that is."""
    first, *others = spans(len(source) if length is None else length) or [slice(0, 0)]
    block = rows_at(first)
    if not others:
        return block.copy()
    pile = pile_like(source, block[:0], others[-1].stop)
    pile.add(block)
    for span in others:
        pile.add(rows_at(span))
    return pile.array()


def pieces(length: int, most: int | None = None) -> list[slice]:
    """Equal slices that cover `length` rows, each of at `most` rows: by default `PIECE_ROWS`."""
    count = max(-(-length // (most or PIECE_ROWS)), 1)
    return [slice(k * length // count, (k + 1) * length // count) for k in range(count)]


def pile_like(source: Array, empty: Array, rows: int) -> Pile:
    """A pile for this many rows, on disk if they are many and `source` is there."""
    return Pile(empty, 0 if isinstance(source, DiskArray) and rows > PIECE_ROWS else np.inf)


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, DiskArray) else value


def _touch(size: int) -> None:
    """Counts bytes about to be used, and releases all mapped pages once there are enough."""
    global _touched
    _touched += size + _BYTES_A_FAULT
    if _touched > _RESIDENT_BYTES:
        _touched = size
        for mapping in _mappings:
            mapping.madvise(mmap.MADV_DONTNEED)


def _mapped(file: IO[bytes], dtype: np.dtype, shape: tuple[int, ...], offset: int = 0) -> Array:
    _mappings.add(mapping := mmap.mmap(file.fileno(), 0))
    return DiskArray(shape, dtype, mapping, offset)


def _from_shared_file(dtype: np.dtype, shape: tuple[int, ...], offset: int) -> Array:
    return _mapped(_shared_file(), dtype, shape, offset)


@cache
def _shared_file() -> IO[bytes]:
    return _temporary_file()


def _temporary_file() -> IO[bytes]:
    import tempfile

    with _explained():
        return tempfile.TemporaryFile(buffering=0)


def _write(file: IO[bytes], block: Array) -> None:
    """Unlike a store to mapped pages, this reports a full disk as an error."""
    data = np.ascontiguousarray(block).ravel().view(np.uint8).data
    with _explained():
        while data:
            data = data[file.write(data) :]


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"A long recording is held in temporary files, which could not be written: "
            f"{error.strerror}. Set TMPDIR to a folder with more room."
        ) from error
