"""The column that says whether a row is an impression or a click, and which of its values say so."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from adapters.columns.guesses import Peek
from adapters.columns.labels import as_text
from adapters.columns.names import EVENTS, find_column, key, named, typed, words
from adapters.errors import EmptyLog, LogError, listed, quoted
from adapters.options import ROLES, ReadOptions, split_event

_SHOWN = (
    {"impression", "impressions", "imp", "impr", "exposure", "exposed"},
    {"view", "views", "viewed", "pageview", "shown", "show", "seen", "display", "displayed", "served"},
    {"delivered"},
)
_CLICKED = ({"click", "clicks", "clicked"}, {"tap", "tapped", "select", "selected"})


@dataclass(frozen=True)
class EventColumn:
    name: str
    values: tuple[str, str] | None = None
    """For an impression and for a click, if the user gave them."""

    def meanings(self, seen: Collection[str]) -> tuple[list[str], list[str]]:
        """Of these values, those that could mean an impression, and a click. Letter case does not count."""
        if self.values:
            shown, clicked = ([v for v in sorted(seen) if key(v) == key(wanted)] for wanted in self.values)
            return shown, clicked
        clicked = _best(seen, _CLICKED)
        shown = _best(set(seen) - set(clicked), _SHOWN)
        if len({_subject(value) for value in (*shown, *clicked)}) > 1:
            return _with_partners(shown, clicked, seen, _SHOWN), _with_partners(clicked, shown, seen, _CLICKED)
        return shown, clicked

    def check(self, seen: Collection[str], log: str, *, impressions: bool = True, clicks: bool = True) -> None:
        """Refuse unless just one value means each of the kinds that the table must hold."""
        kinds = zip(("an impression", "a click"), self.meanings(seen), (impressions, clicks), strict=True)
        for kind, found, needed in kinds:
            if needed and len({key(value) for value in found}) != 1:
                cause = f"any of {listed(found)} could mean" if found else "no value means"
                values = f"Its values are {listed(sorted(seen))}" if seen else "The table has no rows"
                is_early = len(seen) <= 1 and list(seen) == self.meanings(seen)[0]  # at most impressions so far
                raise (EmptyLog if is_early else LogError)(
                    f"{log}: in column {quoted(self.name)}, {cause} {kind}. {values}. "
                    f"Name the two with --event {typed(self.name + '=SHOWN,CLICKED')}."
                )


def _best(values: Collection[str], tiers: Sequence[set[str]]) -> list[str]:
    found = ([value for value in sorted(values) if tier & set(words(value))] for tier in tiers)
    return next(filter(None, found), [])


def _subject(value: str) -> frozenset[str]:
    """What was seen or clicked: {"promotion"} for "view_promotion"."""
    return frozenset(words(value)).difference(*_SHOWN, *_CLICKED)


def _with_partners(
    found: list[str], opposite: list[str], seen: Collection[str], tiers: Sequence[set[str]]
) -> list[str]:
    """Beside "view_promotion", "select_promotion" is as likely the click as a plain "click" is."""
    subjects = {_subject(value) for value in opposite} - {frozenset()}
    return sorted({*found, *_best([v for v in seen if _subject(v) in subjects and v not in opposite], tiers)})


def usual_event_column(
    columns: Sequence[str], peek: Peek, *, both: bool = False, names: Sequence[str] = EVENTS
) -> EventColumn | None:
    """One with a usual name whose first rows hold impressions or clicks, or `both`."""
    found = {}
    for column, values in peek(named(names, columns)).items():
        kinds = EventColumn(column).meanings(as_text(values.unique()[:1000]).to_list())
        found[column] = sum(map(bool, kinds))
    best = max(found, key=found.__getitem__, default=None)
    return EventColumn(best) if best is not None and found[best] > both else None


def find_events(columns: Sequence[str], options: ReadOptions, log: str, peek: Peek) -> EventColumn | None:
    """Unasked, only in a log that has no other source of rewards."""
    if options.event is not None:
        name, values = split_event(options.event)
        if options.click_log is not None and not named([name], columns):
            return None
        return EventColumn(find_column(name, columns, log, "--event"), values)
    given = (options.reward, options.clicks, options.impressions, options.click_log)
    if any(name is not None for name in given) or named([*ROLES["reward"].names, *ROLES["clicks"].names], columns):
        return None
    return usual_event_column([column for column in columns if key(column) != key(options.arm or "")], peek)
