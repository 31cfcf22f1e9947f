"""The warnings of an allocation: what is odd about the log's periods, and what the policy could not do as asked."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from adapters import Log, Note
from adapters.errors import counted, listed, quoted
from replay.allocation.groups import InGroup
from replay.allocation.history import History
from replay.allocation.learning import Learned
from replay.allocation.offer import CLICKS_FOR_A_RATE
from replay.policies import PRIOR
from replay.policies.rule import Bools
from replay.policies.spec import PolicySpec
from replay.records.base import grouped
from replay.summary.times import iso_time

_NAMED = 3
_CLICKS_DUE = 5
"""A period without clicks is worth a word if the others' rate would have given it so many."""
_LITTLE = 0.1
"""An arm is hardly known if it has too few impressions for a rate, and under this share of the best-known arm's."""


def _which(history: History, periods: Sequence[int]) -> str:
    """Count the periods and name the first few, as in "2 periods: 2024-03-01, 2024-03-04"."""
    names = [
        f"{history.begins(period)}".replace("T00:00:00Z", "") if history.times else f"period {period + 1}"
        for period in periods[:_NAMED]
    ]
    more = f" and {len(periods) - _NAMED:,} more" if len(periods) > _NAMED else ""
    return f"{counted(len(periods), 'period')}: {', '.join(names)}{more}"


def about_periods(history: History) -> Iterator[Note]:
    last, rows, clicks = len(history.cells) - 1, history.cells["rows"].sum(axis=1), history.cells["size"].sum(axis=1)
    begin, end = history.covered(last)
    if (1 - end) * history.logged[last] / max(end - begin, 1e-9) > 20 and end < 0.98:  # so many more rows were due
        at = f", at {iso_time(history.times.latest)}" if history.times else ""
        message = (
            f"The log ends {end:.0%} of the way through its last period{at}. The policy has learned from that too."
        )
        yield Note("unfinished-period", message)
    if history.cadence.by_clock and history.times and history.times.tick > history.cadence.length:
        message = f"The log's times are coarser than --update-every {history.cadence.text}, so most periods are empty."
        yield Note("missing-periods", message)
    elif missing := np.flatnonzero(history.logged == 0).tolist():
        message = f"The log has no rows in {_which(history, missing)}. If the site was up, the export is incomplete."
        yield Note("missing-periods", message)
    clicks = clicks / history.units.scale if history.units else clicks
    due = rows * (clicks.sum() / rows[clicks > 0].sum() if clicks.any() else _CLICKS_DUE)
    if silent := np.flatnonzero((clicks == 0) & (due >= _CLICKS_DUE)).tolist():
        message = (
            f"The log has impressions but no clicks in {_which(history, silent)}. "
            "If clicks were lost, remove those rows: they count against the arms that were shown most."
        )
        yield Note("no-clicks", message)


def about_offer(history: History, offer: Sequence[str]) -> Iterator[Note]:
    logged = history.cells["logged"].sum(axis=0)
    if new := [arm for arm, rows in zip(history.arms, logged, strict=True) if not rows and arm in offer]:
        yield Note("new-arms", f"The log has no rows of {listed(new, 5)}, so the policy takes each for a new arm.")


def about_unknown_arms(policy: PolicySpec, history: History, learned: Learned) -> Iterator[Note]:
    """Several new arms may rightly share most of the traffic under a prior, so there each is judged alone."""
    shown, offered, share = history.cells["heard"].sum(axis=0), learned.offered, learned.weights.max(axis=0)
    rate = history.heard[:, 1].sum() / max(shown.sum(), 1)
    unknown = offered & (shown * rate < CLICKS_FOR_A_RATE) & (shown < _LITTLE * shown[offered].max())
    if policy.values.get("prior"):
        unknown &= share > 0.5
    if (total := float(learned.weights[:, unknown].sum(axis=1).max())) > max(0.5, 1.01 * unknown.sum() / offered.sum()):
        fix = f" -p thompson:prior={PRIOR} tries a new arm on a smaller share." * (not policy.values.get("prior"))
        leading = np.flatnonzero(unknown & (share > 0.01 * total))
        yield Note(
            "unknown-arm-leads",
            f"{total:.0%} of the traffic goes to {listed((history.arms[arm] for arm in leading), _NAMED)}, which the "
            f"policy knows from only {counted(round(shown[leading].sum()), 'impression')}.{fix}",
        )


def about_policy(policy: PolicySpec, history: History, log: Log) -> Iterator[Note]:
    counting = [each.name for each in policy.filters if each.counts_users]
    if counting and "user" not in log.columns:
        message = (
            f"The log has no users for {counting[0]}= to count, so it stops no bot. Name their column with --user."
        )
        yield Note("cap-without-users", message)
    heard, rows = (history.cells[name].sum() for name in ("heard", "rows"))
    if (column := next((each.column for each in policy.filters if each.column), None)) and heard in (0, rows):
        effect = "every row so far, so it stops no bot" if heard else "no row yet, so the policy has learned nothing"
        yield Note("idle-trusted", f"Column {quoted(column)}, given as trusted=, marks {effect}.")
    if policy.derives_base_rate and (clicks := history.heard[0, 1].sum()) < CLICKS_FOR_A_RATE:
        message = f"The base rate comes from the first period, which has {clicks:,.0f} clicks. Give it with base_rate=."
        yield Note("rough-base-rate", message)


def about_unplanned(policy: PolicySpec, history: History, learned: Learned) -> Iterator[Note]:
    if policy.policy.rule and not policy.policy.rule.from_totals and (periods := learned.unplanned):
        which = f"throughout {_which(history, periods)}"
        message = (
            f"The split does not fit one set of propensities {which}. The policy weights clicks by them all the same."
            if history.has_propensities
            else f"The split was not the advised one {which}. There the policy weights clicks by the observed shares, "
            "which bots can shift. Log each row's propensity to prevent that."
        )
        yield Note("unplanned-split", message)


def about_cap(history: History, offered: Bools) -> Iterator[Note]:
    """Where capping the amounts changes the leader."""
    shown, capped, excess = (history.cells[name].sum(axis=0) for name in ("heard", "heard_clicks", "excess"))
    with_cap, without = (
        history.arms[int(np.where(offered & (shown > 0), total / np.maximum(shown, 1), -np.inf).argmax())]
        for total in (capped, capped + excess)
    )
    if with_cap != without:
        message = (
            f"{quoted(without)} leads only by a few amounts far beyond the rest. The policy counts those as large "
            f"ordinary ones, and {quoted(with_cap)} then leads. Check whether they are real."
        )
        yield Note("capped-amounts", message)


def about_screen(history: History, learned: Learned) -> Iterator[Note]:
    if periods := sorted(learned.set_aside, reverse=True):
        message = (
            f"The policy does not learn from {_which(history, periods)}. That is a raid, a fault or a real change. If "
            "new rates last three days, it follows them and drops the old ones."
        )
        yield Note("set-aside", message)


def about_untested_split(learned: Learned) -> Iterator[Note]:
    if not learned.is_split_tested:
        message = (
            f"In {learned.off_plan:,} of {counted(learned.judged, 'period')} the split was not what this policy would "
            "have advised, so no period is set aside for its split. Log each row's propensity to have that tested."
        )
        yield Note("split-not-tested", message)


def about_groups(policy: PolicySpec, groups: Mapping[str, InGroup]) -> Iterator[Note]:
    """One for each kind, with the first group that has it."""
    found = [
        (name, note)
        for name, group in groups.items()
        for note in (
            *about_untested_split(group.learned),
            *about_unplanned(policy, group.history, group.learned),
            *about_screen(group.history, group.learned),
            *_about_lacking(group.lacks),
        )
    ]
    for code, ((name, note), *others) in grouped(found, lambda pair: pair[1].code).items():
        yield Note(code, f"In group {quoted(name)}{f' and {len(others):,} more' * bool(others)}: {note.message}")


def _about_lacking(arms: Sequence[str]) -> Iterator[Note]:
    if arms:
        message = (
            f"No traffic goes to {listed(arms, _NAMED)}, which it never had. --offer gives all groups the same arms."
        )
        yield Note("retired-arms", message)
