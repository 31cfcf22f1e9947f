"""Sources as servers write them: with ports, as IPv6, mapped, blank or forwarded. Other ids are left as they are."""

import socket
from collections.abc import Iterator
from functools import cache

import numpy as np
import polars as pl

from adapters.contract import Note
from adapters.errors import quoted

_BLANKS = ["", "-", "unknown", "0.0.0.0"]
_IPV4 = r"\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}"
_FORWARDED = rf"^(?:{_IPV4}(?::\d+)?|\[?[0-9A-Fa-f.]*:[0-9A-Fa-f:.]+(?:\]:?\d*)?|unknown) *,"
_PRIVATE = r"^(?:(?:10|127|192\.168|169\.254|172\.(?:1[6-9]|2\d|3[01]))\.[\d.]+$|(?:f[cd]..|fe80|0:0:0:0):.*/64$)"
_NO_ADDRESS = b"\xff" * 16
_MAPPED, _NAT64 = (0, 0, 0, 0, 0, 0xFFFF), (0x64, 0xFF9B, 0, 0, 0, 0)
"""The first six groups of the IPv6 addresses that end in an IPv4 one."""


@cache
def _hexadecimal() -> pl.Series:
    return pl.Series([f"{group:x}" for group in range(1 << 16)])


def _packed(text: str, *, may_have_port: bool = True) -> bytes:
    try:
        return socket.inet_pton(socket.AF_INET6, text)
    except (OSError, ValueError):
        if not may_have_port:
            return _NO_ADDRESS
    bare = text.removeprefix("[").partition("]")[0].partition("%")[0]
    return _packed(bare if bare != text else text.rpartition(":")[0], may_have_port=False)


def _ipv6_networks(texts: pl.Series) -> pl.Series:
    """The /64 network of each address, since one subscriber has all of it. Text that is no address stays."""
    packed = np.frombuffer(b"".join(map(_packed, texts.to_list())), np.uint8).reshape(-1, 16)
    groups = packed.view(">u2").astype(np.uint32)
    holds_ipv4 = (groups[:, :6] == _MAPPED).all(axis=1) | (groups[:, :6] == _NAT64).all(axis=1)
    network = (
        pl.when(pl.Series(packed.min(axis=1) == 255))
        .then(texts)
        .when(pl.Series(np.asarray(holds_ipv4)))
        .then(pl.format("{}.{}.{}.{}", *(pl.lit(pl.Series(byte)) for byte in packed.T[12:])))
        .when(pl.Series(packed.max(axis=1) > 0))
        .then(pl.format("{}:{}:{}:{}::/64", *(pl.lit(_hexadecimal().gather(group)) for group in groups.T[:4])))
    )
    return pl.select(network).to_series()


def networks(ids: pl.Series) -> pl.Series:
    """One text for each client: an IPv4 address without its port, an IPv6 network, or null for a blank.

    Of a forwarded list, the first entry counts.
    """
    if ids.dtype != pl.String:
        return ids
    text = pl.col(ids.name)
    if ids.str.contains(",", literal=True).any():
        first = text.str.splitn(",", 2).struct[0].str.strip_chars_end()
        ids = ids.to_frame().select(pl.when(text.str.contains(_FORWARDED)).then(first).otherwise(text)).to_series()
    if ids.str.starts_with("::ffff:").any():  # the usual way to write a mapped address, which needs no parsing
        ids = ids.str.strip_prefix("::ffff:").zip_with(ids.str.contains(".", literal=True).fill_null(False), ids)
    if (has_colon := ids.str.contains(":", literal=True)).any():
        has_port = ids.str.contains(rf"^{_IPV4}:\d+$").fill_null(False)
        if has_port.any():
            ids = ids.str.splitn(":", 2).struct[0].zip_with(has_port, ids)
        if len(others := (has_colon & ~has_port).arg_true()):
            ids = ids.clone().scatter(others, _ipv6_networks(ids.gather(others)))
    return ids.set(is_blank, None) if (is_blank := ids.is_in(_BLANKS).fill_null(False)).any() else ids


class AddressSurvey:
    """Whether a column of sources can be believed, from a sample of its rows."""

    def __init__(self) -> None:
        self._forwarded = self._private = self._public = False

    def add(self, ids: pl.Series) -> None:
        if ids.dtype == pl.String:
            self._forwarded = self._forwarded or ids.str.contains(_FORWARDED).any()
            if not self._public:
                private = networks(ids).str.contains(_PRIVATE)
                self._private, self._public = self._private or private.any(), not private.all()

    def notes(self, column: str) -> Iterator[Note]:
        if self._forwarded:
            yield Note(
                "forwarded-addresses",
                f"Column {quoted(column)} holds forwarded lists, whose first address a bot can forge. That is the one "
                "that is tested, so check it before you block it. Better, log the address that your own proxy saw.",
            )
        if self._private and not self._public:
            yield Note(
                "private-addresses",
                f"Column {quoted(column)} holds only private addresses, perhaps your own proxies'. They cannot show "
                "where bots come from. Name a column of clients' addresses with --source.",
            )
