"""C structs that Python fills and compiled code reads by name: `s.pulls[arm] += 1`."""

import ctypes
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar, cast, get_type_hints

import numpy as np
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import ArrayLike, NDArray

from replay.kernels.pointers import CHECKED, pointer_to

S = TypeVar("S", bound="CStruct")

Floats: TypeAlias = NDArray[np.float64]
Floats32: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Ints16: TypeAlias = NDArray[np.int16]
Keys: TypeAlias = NDArray[np.uint64]
"""The arrays that a struct may hold. Compiled code can index them and pass them on, but not slice or measure them."""

WIDTH = 4
"""The numbers in a SIMD vector."""
_TYPES: dict[Any, Any] = {
    type(None): types.void,
    int: types.int64,
    bool: types.int64,
    float: types.float64,
    np.uint64: types.uint64,
    Floats: pointer_to(types.float64),
    Floats32: pointer_to(types.float32),
    Ints: pointer_to(types.int64),
    Ints16: pointer_to(types.int16),
    Keys: pointer_to(types.uint64),
}
_LAYOUTS: dict[type, "Struct"] = {}


@dataclass(frozen=True)
class Own:
    """An array of which each struct gets its own copy: one that starts as `fill`, a number or an array.

    It is padded, so a SIMD vector may be read from any place in it, and written at any multiple of `WIDTH` in it.
    """

    length: int
    fill: float | NDArray[Any] = 0


class CStruct:
    """Subclass it and annotate the fields: `int`, `float`, `np.uint64`, the arrays above, or other structs.

    In Python an instance holds the values to start with. Fields without a value or a default start at 0, or empty.
    """

    def __init__(self, **values: "ArrayLike | Own | CStruct") -> None:
        vars(self).update(values)


def values_of(struct: CStruct, prefix: str = "") -> dict[str, Any]:
    """The values that it was given, those of a part under `part.field`."""
    found: dict[str, Any] = {}
    for name, value in vars(struct).items():
        found |= values_of(value, f"{prefix}{name}.") if isinstance(value, CStruct) else {prefix + name: value}
    return found


class _Record(types.Record):  # type: ignore[misc]
    """Numba's record type, with pointers allowed. NumPy has no such field, so to NumPy it is plain bytes."""

    @property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype((np.void, self.size))


register_model(_Record)(models.RecordModel)


class Struct:
    """Where a struct's fields lie in memory. Those of a part go by the name `part.field`."""

    def __init__(self, **fields: Any) -> None:
        self.fields: dict[str, Any] = {}
        self.defaults: dict[str, Any] = {}
        members: list[tuple[str, dict[str, Any]]] = []
        words: list[tuple[str, Any]] = []
        for name, kind in fields.items():
            members.append((name, {"type": kind.type if isinstance(kind, Struct) else kind, "offset": 8 * len(words)}))
            if isinstance(kind, Struct):
                self.fields |= {f"{name}.{inner}": found for inner, found in kind.fields.items()}
                self.defaults |= {f"{name}.{inner}": found for inner, found in kind.defaults.items()}
                words += [(f"{name}.{word[0]}", word[1]) for word in kind.dtype.descr]
            elif isinstance(kind, pointer_to):
                self.fields[name] = kind
                words += [(name, "u8"), (f"{name} length", "i8")] if CHECKED else [(name, "u8")]
            else:
                self.fields[name] = kind
                words.append((name, kind.name))
        self.dtype: np.dtype[np.void] = np.dtype(words)
        self.type: Any = _Record(members, size=self.dtype.itemsize, aligned=True)
        self.arrays = {name: np.dtype(k.dtype.name) for name, k in self.fields.items() if isinstance(k, pointer_to)}
        """The fields that point to arrays, and what those hold."""
        self.at = intrinsic(lambda _typing, _address: (self.type(types.int64), _emit_pointer))


def _emit_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))


def layout_of(struct: type[CStruct]) -> Struct:
    if struct not in _LAYOUTS:
        hints = get_type_hints(struct)
        layout = Struct(**{name: _TYPES.get(hint) or layout_of(hint) for name, hint in hints.items()})
        layout.defaults |= {name: getattr(struct, name) for name in hints if hasattr(struct, name)}
        _LAYOUTS[struct] = layout
    return _LAYOUTS[struct]


def finder(struct: type[S]) -> Callable[[int], S]:
    """A function with which compiled code finds such a struct at an address."""
    return cast(Callable[[int], S], layout_of(struct).at)


def signature_of(function: Callable[..., Any]) -> Any:
    """Numba's signature for an annotated function."""
    kinds = {name: _TYPES.get(hint) or layout_of(hint).type for name, hint in get_type_hints(function).items()}
    return kinds.pop("return")(*kinds.values())


def padded(length: int) -> int:
    """The next multiple of `WIDTH`."""
    return -(-length // WIDTH) * WIDTH


def _aligned_rows(rows: int, length: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Zeros, each row starting where vectors load fastest, and with room after the last."""
    width = padded(length)
    flat = np.zeros(rows * width + 2 * WIDTH, dtype)
    skip = -(flat.ctypes.data // dtype.itemsize) % WIDTH
    return flat[skip : skip + rows * width].reshape(rows, width)[:, :length]


class Structs:
    """Structs in memory, and the arrays that they point to.

    A number field takes one value or one for each struct. An array field takes an `Own`, one array that all the
    structs share, or a two-dimensional array with a row for each.
    """

    def __init__(self, struct: type[CStruct], values: Mapping[str, Any], count: int = 1) -> None:
        self._layout = layout_of(struct)
        self._records = np.zeros(count, self._layout.dtype)
        self._arrays: dict[str, NDArray[Any]] = {}
        self._places = np.arange(count)
        self._first: int = self._records.ctypes.data
        for name, value in {**self._layout.defaults, **values}.items():
            self[name] = value

    def __setitem__(self, name: str, value: Any) -> None:
        if (dtype := self._layout.arrays.get(name)) is None:
            self._records[name] = value
            return
        if isinstance(value, Own):
            array = _aligned_rows(len(self._records), value.length, dtype)
            array[:] = value.fill
        else:
            array = np.ascontiguousarray(value, dtype)
        self._arrays[name], first = array, array.ctypes.data
        self._records[name] = first + array.strides[0] * self._places if array.ndim == 2 else first
        if CHECKED:
            self._records[f"{name} length"] = array.shape[-1]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[name] if name in self._arrays else self._records[name]

    def pointed_to(self, name: str, index: int, length: int) -> NDArray[Any]:
        """The start of the array at which compiled code has pointed one struct's field."""
        dtype, address = self._layout.arrays[name], int(self._records[name][index])
        return np.frombuffer(ctypes.string_at(address, length * dtype.itemsize), dtype)

    def address(self, index: int = 0) -> int:
        return self._first + index * self._layout.dtype.itemsize

    def addresses(self) -> NDArray[np.int64]:
        return self._first + self._layout.dtype.itemsize * self._places
