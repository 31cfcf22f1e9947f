"""Columns of opaque labels: arms, groups and pools, each numbered as it is first met."""

import json
import re
import unicodedata
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters import limits
from adapters.errors import LogError, quoted

BLANK = -1
_UNSEEN = -2
_LARGEST_CODE = 1 << 21
_PADDING = "\0\ufeff"
"""Left by fixed-width exports, and by joining files that each start with a byte-order mark."""
_WHOLE = re.compile(r"(-?[0-9]+)(\.0+)?")
_NO_ARM = "multiple|none|null|unset|not[ _]set|unassigned|undefined|unknown|other|empty|blank"
PLACEHOLDER = rf"(?i)^([-\u2010-\u2015]+|not[ _]set|unassigned|undefined|([$(\[<]|__)({_NO_ARM})[)\]>_]*)$"
_PIECE = 1 << 16
_SLOTS = 1 << 14
_CODES = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32)


def as_text(values: pl.Series) -> pl.Series:
    """Without padding and with accents composed; a blank is "". The integer 7 and the float 7.0 are both "7"."""
    if values.dtype.is_float():
        values = values.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    elif values.dtype == pl.Binary:
        decoded = [None if value is None else _bytes_text(value) for value in values]
        values = pl.Series(values.name, decoded, pl.String)
    elif values.dtype == pl.Duration:
        values = values.dt.to_string("iso")
    elif values.dtype == pl.Datetime:
        values = values.cast(pl.String).str.replace(r"\.0+($|[+-])", "$1")
    text = pl.lit(values.cast(pl.String))  # one query, where each method of a series would run its own
    return pl.select(text.fill_null("").str.strip_chars(_PADDING).str.strip_chars().str.normalize("NFC")).to_series()


def is_blank(values: pl.Series) -> pl.Series:
    """Where a number or an id is missing: nothing, a dash, or a database's word for it. Not for labels."""
    if values.dtype.is_numeric() or values.dtype == pl.Boolean:
        return values.fill_nan(None).is_null() if values.dtype.is_float() else values.is_null()
    return as_text(values).str.contains(r"(?i)^(\p{Pd}*|null|none|nan|n/?a|\\N)$")


def is_placeholder(values: pl.Series) -> pl.Series:
    """Where a platform says that a row has no one arm: by dashes, or by a word in its marks, as in `$multiple`."""
    return as_text(values).str.contains(PLACEHOLDER)


def _bytes_text(value: bytes) -> str:
    """Text that was stored as bytes, else a UUID or some other binary id."""
    text = value.decode(errors="surrogateescape")
    if text.rstrip("\0").isprintable():
        return text
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else value.hex()


def clean(text: str) -> str:
    """As `as_text`, for one label."""
    return unicodedata.normalize("NFC", text.strip(_PADDING).strip())


def on_distinct(values: pl.Series, convert: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """`convert(values)`, with the work done once for each distinct value."""
    distinct = values.unique()
    if 2 * len(distinct) > len(values) or values.dtype == pl.Null:
        return convert(values)
    table = pl.DataFrame({"value": distinct, "result": convert(distinct)})
    return values.to_frame("value").join(table, "value", "left", nulls_equal=True, maintain_order="left")["result"]


def text_counts(values: pl.Series) -> Counter[str]:
    """How often each value occurs, by its text."""
    found = Counter[str]()
    distinct, counts = values.rename("value").value_counts()
    for text, count in zip(as_text(distinct), counts, strict=True):
        found[text] += count
    return found


class Names:
    """Distinct labels, up to a limit. Those that match `ignored` get the number of a blank."""

    def __init__(self, limit: int, too_many: str, source: str, *, blank: str = "", ignored: str = "") -> None:
        self.names: list[str] = []
        self.merged: list[tuple[str, str]] = []
        """Two spellings of one whole number, such as 1 and 1.0, which pandas writes in a file that has a blank."""
        self._index: dict[str, int] = {}
        self._whole: dict[str, int] = {}
        self._limit, self._too_many, self._source, self._blank = limit, too_many, source, blank
        self._ignored = re.compile(ignored)

    def number(self, texts: Sequence[str]) -> list[int]:
        texts = [text or self._blank for text in texts]
        new = {text for text in texts if text not in self._index and text and not self._ignored.fullmatch(text)}
        if len(new) > 2 * self._limit:
            raise LogError(self._too_many)
        for text in sorted(new, key=lambda text: (len(text), text)):  # ids in order spare the reader a renumbering
            if len(text) > limits.LABEL_CHARACTERS:
                raise LogError(
                    f"{self._source} holds {quoted(text)}, longer than the limit of {limits.LABEL_CHARACTERS:,} "
                    "characters for a name. Use a column of ids."
                )
            self._index[text] = self._add(text)
        if len(self.names) > self._limit:
            raise LogError(self._too_many)
        return [self._index.get(text, BLANK) for text in texts]

    def _add(self, text: str) -> int:
        whole = _WHOLE.fullmatch(text)
        number = self._whole.setdefault(whole[1], len(self.names)) if whole else len(self.names)
        if number == len(self.names):
            self.names.append(text)
        else:
            self.names[number], longer = sorted((self.names[number], text))
            self.merged.append((self.names[number], longer))
        return number


class PoolIndex:
    """Distinct sets of arms. In a column, a pool is a JSON array of the arms' names."""

    def __init__(self, log: str) -> None:
        self.pools: list[tuple[int, ...]] = []
        self._index: dict[tuple[int, ...], int] = {}
        self._entries = 0
        self._log = log

    def add(self, arms: Sequence[int]) -> int:
        pool = tuple(sorted(set(arms)))
        if pool not in self._index:
            self._entries += len(pool)
            if len(self.pools) >= limits.POOLS or self._entries > limits.POOL_ENTRIES:
                raise LogError(
                    f"{self._log}: the arms on offer change too often. The limit is {limits.POOLS:,} distinct pools, "
                    f"with {limits.POOL_ENTRIES:,} arms among them. Replay a shorter stretch of the log."
                )
            self._index[pool] = len(self.pools)
            self.pools.append(pool)
        return self._index[pool]

    def number(self, texts: Sequence[str], arms: Names) -> list[int]:
        numbers = {text: self.add(arms.number(self._parse(text))) for text in sorted(set(texts))}
        return [numbers[text] for text in texts]

    def _parse(self, text: str) -> list[str]:
        try:
            names = json.loads(text)
        except ValueError:
            names = None
        if not isinstance(names, list) or not names or not all(isinstance(n, str) and clean(n) for n in names):
            raise LogError(f"{self._log}: the pool {quoted(text)} is not a list of arms. Ingest the log again.")
        return [clean(name) for name in names]


def pool_text(names: Sequence[str]) -> str:
    return json.dumps(sorted(names), ensure_ascii=False, separators=(",", ":"))


class Lookup:
    """Gives each label of a column its number, and remembers it so that a label's text is cleaned only once."""

    def __init__(self, number: Callable[[Sequence[str]], list[int]], dtype: type[np.signedinteger[Any]]) -> None:
        self._number = number
        self._dtype = dtype
        self._categorical = pl.Categorical(pl.Categories.random())
        self._table: NDArray[Any] = np.empty(0, dtype)
        # polars forgets a dictionary, and reuses its codes, once no series refers to it.
        self._witness = pl.Series(dtype=pl.Null)
        # A hash's last bits are its slot, so no hash equals the one that a free slot holds.
        self._hashes, self._in_slot = ~np.arange(_SLOTS), np.full(_SLOTS, _UNSEEN, dtype)

    def __call__(self, values: pl.Series) -> NDArray[Any]:
        if values.is_empty():
            return np.empty(0, self._dtype)
        return self._by_hash(values) if values.dtype == pl.String else self._by_code(values)

    def _by_hash(self, texts: pl.Series) -> NDArray[Any]:
        """Look texts up in a table of their 64-bit hashes, which is quicker than making them categorical.

        Each slot of the table keeps the first text that falls in it. Any other text goes through `_by_code`.
        """
        hashes = texts.hash().to_numpy().view(np.int64)
        slots = hashes & (_SLOTS - 1)
        missed = np.flatnonzero(self._hashes.take(slots, mode="clip") != hashes)
        numbers = self._in_slot.take(slots, mode="clip")
        if len(missed):
            numbers[missed] = self._by_code(texts.gather(missed))
            new = missed[self._in_slot[slots[missed]] == _UNSEEN]
            self._in_slot[slots[new]], self._hashes[slots[new]] = numbers[new], hashes[new]
        return numbers

    def _by_code(self, values: pl.Series) -> NDArray[Any]:
        values, codes, top = self._coded(values)
        if values.dtype != self._witness.dtype:
            self._table = np.empty(0, self._dtype)
            self._witness = values[:1]
        if top >= len(self._table):
            self._table = np.concatenate([self._table, np.full(top + 1 - len(self._table), _UNSEEN, self._dtype)])
        numbers = self._gather(codes)
        if numbers.min() == _UNSEEN:
            new = values.filter(pl.Series(numbers == _UNSEEN)).unique()
            self._table[new.to_physical().to_numpy()] = self._number(as_text(new).to_list())
            numbers = self._gather(codes)
        return numbers

    def _gather(self, codes: pl.Series) -> NDArray[Any]:
        """In pieces that stay in the cache. Every code is in range; "clip" only spares numpy a check and a copy."""
        array, numbers = codes.to_numpy(), np.empty(len(codes), self._dtype)
        for start in range(0, len(array), _PIECE):
            self._table.take(array[start : start + _PIECE], out=numbers[start : start + _PIECE], mode="clip")
        return numbers

    def _coded(self, values: pl.Series) -> tuple[pl.Series, pl.Series, int]:
        """The values in a type that has small codes, those codes, and the largest."""
        if not values.has_nulls() and (values.dtype in _CODES or isinstance(values.dtype, pl.Categorical | pl.Enum)):
            codes = values.to_physical()
            top: Any = codes.max()
            if top < _LARGEST_CODE and (codes.dtype.is_unsigned_integer() or codes.min() >= 0):  # type: ignore[operator]
                return values, codes, top
        if values.dtype == pl.String:
            values = (values.fill_null("") if values.has_nulls() else values).cast(self._categorical)
        else:
            values = on_distinct(values, lambda distinct: as_text(distinct).cast(self._categorical))
        codes = values.to_physical()
        top = codes.max()
        return values, codes, top
