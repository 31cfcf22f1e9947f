"""Yahoo's R6A and R6B: `<unix seconds> <article> <click> |user <features> |<article> <features> |<article> ...`."""

import re
from collections.abc import Iterator, Sequence

from adapters.errors import quoted
from adapters.formats.events import Event, Lines
from adapters.formats.table import Fault, cut_short
from adapters.formats.vw import features
from adapters.sources.files import File

_START = re.compile(r"\s*\d+\s+\S+\s+\S+\s*\|user\b")
_ARTICLE = re.compile(r"\|\s*([^\s|]+)")


def matches(file: File, lines: Sequence[str]) -> bool:
    return any(_START.match(line) and ":" not in line.partition("|")[0] for line in lines[:20])


def parse(lines: Lines, with_features: bool) -> Iterator[Event | Fault]:
    listing = ""
    offered: list[str] = []
    for at, line in lines:
        if not line.strip():
            continue
        head, _, rest = line.partition("|")
        user, _, articles = rest.partition("|")
        if articles != listing:
            listing, offered = articles, list(dict.fromkeys(_ARTICLE.findall("|" + articles)))
        words = head.split()
        if len(words) != 3 or user.split(maxsplit=1)[:1] != ["user"] or not offered:
            why = f"{quoted(line)} is not a time, an article and a click, then |user and the articles on offer"
        elif words[1] not in offered:
            why = f"the article shown, {quoted(words[1])}, is not among those on offer"
        else:
            found = features(user.lstrip()) if with_features else ()
            # The article was drawn uniformly from the line's pool.
            yield Event(at, words[1], words[2], repr(1 / len(offered)), offered, words[0], found)
            continue
        yield cut_short(at, why) if at == lines.unterminated else Fault(at, "malformed line", f"{why}. Mend the line.")
