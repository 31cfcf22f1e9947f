"""Which warnings stand beside an answer, and in what order. A warning that is not known here matters most."""

import itertools
import re
from collections.abc import Iterable

from adapters import Note

_REMARKS = {"barbar-uniform", "empty-files", "nothing-to-explain", "outside-guarantee", "reordered"}
"""These do not bear on any answer."""
_ROUTINE = {"assumed-uniform", "costs-as-rewards", "cumulative", "shuffled", "shuffled-ties", "synthetic-order"}
"""These say how the log was read, and that nothing is amiss."""
_OF_THE_REPLAY = re.compile(r"\b(rounds?|regret|[Tt]he replay|a run|the estimate of)\b")
"""The words of a warning about the replay's own tables."""
_GIST = 150
"""The characters that fit two lines."""


def _sentences(note: Note) -> list[str]:
    return re.split(r"(?<=[.?!]) (?=[A-Z`-])", note.message)


def gist(note: Note) -> str:
    """Its first sentence, and as many more as fit two lines."""
    texts = list(itertools.accumulate(_sentences(note), "{} {}".format))
    return max((text for text in texts if len(text) <= _GIST), key=len, default=texts[0])


def bearing(warnings: Iterable[Note], *, on_replay: bool = True) -> list[Note]:
    """Those that bear on an answer, the weightiest first. `on_replay` says whether it shows the replay's figures."""
    kept = [note for note in warnings if note.code not in _REMARKS]
    kept = [note for note in kept if on_replay or not _OF_THE_REPLAY.search(_sentences(note)[0])]
    return sorted(kept, key=lambda note: note.code in _ROUTINE)
