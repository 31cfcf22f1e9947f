"""Putting measured tables into the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def _marked(name: str) -> re.Pattern[str]:
    return re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)


def table_rows(page: str, name: str) -> list[tuple[str, ...]]:
    """The cells under the heading of the table in a marked section."""
    section = "".join(_marked(name).findall((DOCS / page).read_text(encoding="utf-8")))
    return [tuple(line[2:-2].split(" | ")) for line in section.splitlines() if line.startswith("| ")][2:]


def rewrite(page: str, name: str, text: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- /name -->`."""
    path = DOCS / page
    changed, found = _marked(name).subn(lambda _: text + "\n", path.read_text(encoding="utf-8"))
    if found != 1:
        raise SystemExit(f"{path} needs one <!-- {name} --> section.")
    path.write_text(changed, encoding="utf-8")
