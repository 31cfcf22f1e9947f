"""Every warning code, with its scope and severity. These decide where a report shows the warning."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum, auto

from adapters import Note


class Scope(IntEnum):
    """The figures that a warning is about, from the widest scope to the narrowest."""

    ALL = auto()
    FIXED_ARMS = auto()
    """All but those of the replay by period, so it does not bear on the answer for a campaign."""
    REPLAY = auto()
    """Only the replay's, so it does not bear on an answer that rests on the forecast."""


class Severity(IntEnum):
    GRAVE = auto()
    """The figures may answer another question than the one that was meant."""
    SERIOUS = auto()
    """The figures may mislead."""
    ROUTINE = auto()
    """It says how the log was read, and that nothing is amiss."""
    REMARK = auto()
    """It bears on no answer."""


@dataclass(frozen=True)
class Kind:
    scope: Scope
    severity: Severity
    in_answer: bool = False
    """Whether the answer for a single log says this in its own words."""
    caveat: str = ""
    """A sentence that follows the advice itself."""


_CODES = {
    Kind(Scope.ALL, Severity.GRAVE): "uneven-rows guessed-columns",
    Kind(Scope.ALL, Severity.SERIOUS): (
        # Reading files and events
        "hidden-files delta-table sheet rows-above-header quoting footer null-marks skipped-rows biased-skipping "
        "vw-eval several-costs label-index dropped-events left-out-events partial-times arms-by-position "
        "arms-by-identity hashed-features joined-events unscoped-clicks repeated-impressions repeated-rows "
        # What the columns mean
        "blank-rewards repeated-clicks reward-range blank-context mixed-context merged-arms similar-arms rounded-arms "
        "weighted unmatched-where partly-randomised pooled-experiments pooled-positions pooled-groups other-unit "
        "unused-user unused-counts unused-event unused-propensity unused-flag unused-weight unused-time no-arm "
        # Tables of counts
        "breakdown outcome-breakdown pooled-counts superseded-rows totals-rows possible-totals blank-counts "
        "late-clicks stray-clicks min-share possibly-cumulative "
        # How arms were assigned, and when
        "fixed-split logging-ignored propensity-mismatch accept-rate-bias users-change-arms "
        "streaks shuffled-sessions late-rewards stray-times time-gap "
        # Too little data, and possible fraud
        "few-users unusable not-replayable "
        "suspect-users suspect-sources bursts trusted-differ one-visit-ids "
        # Ranked lists
        "items-compete unusable-page unseen-slots uneven-slots "
        # Options without their full effect
        "no-suspects cap-without-users per-user-without-users cap-without-days one-run "
        "negative-regret "
        # `allocate`
        "unfinished-period missing-periods no-clicks empty-log new-arms split-not-tested unplanned-split "
        "rough-base-rate unknown-arm-leads retired-arms resting-arms set-aside capped-amounts idle-trusted "
        "unfinished-line flag-disabled"
    ),
    Kind(Scope.FIXED_ARMS, Severity.SERIOUS): (
        "changing-pool barely-known-arms logger-used-context fragile-lead idle-attack no-updates"
    ),
    Kind(Scope.FIXED_ARMS, Severity.SERIOUS, in_answer=True): "forecast-unreliable",
    Kind(Scope.ALL, Severity.SERIOUS, caveat="The gain assumes one slot, and this log seems to have several."): (
        "ranked-list"
    ),
    Kind(Scope.REPLAY, Severity.SERIOUS): (
        "few-rounds starved-arms short-runs heavy-weights drift rounds-capped no-feedback budget-unspent"
    ),
    Kind(Scope.REPLAY, Severity.SERIOUS, in_answer=True): "few-clicks",
    Kind(Scope.ALL, Severity.ROUTINE): (
        "assumed-uniform costs-as-rewards cumulative shuffled shuffled-ties synthetic-order "
        "forwarded-addresses private-addresses"
    ),
    Kind(Scope.REPLAY, Severity.ROUTINE): "sampled-table",
    Kind(Scope.ALL, Severity.REMARK): (
        "barbar-uniform empty-files nothing-to-explain outside-guarantee reordered reweighted-rates"
    ),
}
KINDS = {code: kind for kind, codes in _CODES.items() for code in codes.split()}


def kind_of(warning: Note) -> Kind:
    """A code that only a later release knows is taken to be serious."""
    return KINDS.get(warning.code, Kind(Scope.ALL, Severity.SERIOUS))


def doubts(warnings: Iterable[Note], up_to: Scope = Scope.REPLAY) -> list[Note]:
    """The warnings that bear on a finding, the most severe first. Those of scopes beyond `up_to` do not."""
    relevant = [warning for warning in warnings if kind_of(warning).scope <= up_to]
    relevant = [warning for warning in relevant if kind_of(warning).severity is not Severity.REMARK]
    return sorted(relevant, key=lambda warning: kind_of(warning).severity)
