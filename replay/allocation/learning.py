"""Take a policy's rule through a deployment's periods, as the forecast does through simulated ones."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from adapters.durations import DAY_TICKS, Duration
from replay import stopping, streams
from replay.allocation import pages, plans
from replay.allocation.history import History
from replay.allocation.offer import Starved
from replay.errors import UsageError
from replay.options import Options
from replay.params import Span, in_rounds
from replay.policies.defences import DEFENCES
from replay.policies.rule import Bools, Counts, Floats, Rule, Setting, without_warnings
from replay.policies.spec import PolicySpec
from replay.slots import Slots
from replay.summary.calendar import are_shown

PERIODS_AHEAD = 30
"""The default horizon."""
_MISSED = 12.5
"""An arm was not on offer if its expected rows exceed this multiple of one plus its rows. For no rows, 5 sigma."""
_MOST_JUDGED = 2000
"""Periods that a defence may compare with one another."""


@dataclass
class Learned:
    weights: Floats
    """By position and arm."""
    offered: Bools
    set_aside: dict[int, str] = field(default_factory=dict)
    """By period, why."""
    judged: int = 0
    off_plan: int = 0
    """The periods that a defence judged, and those whose split failed. Each of them may hold several updates."""
    unplanned: list[int] = field(default_factory=list)
    """The periods whose counts fit no single planned split."""
    advice: dict[int, Floats] = field(default_factory=dict)
    """By period that has rows, the split that would have been advised for it."""
    is_split_tested: bool = True
    """False if so many periods failed that test that it was dropped. `judged` and `off_plan` then say how many."""


Leaning = Callable[[int, Floats, Bools], Floats]
"""From a period, the rule's own split and the arms on offer to the split that is advised."""


def _on_its_own(_period: int, own: Floats, _offered: Bools) -> Floats:
    return own


def setting_of(history: History, options: Options) -> Setting:
    """Without a horizon, a defence that compares periods compares days, or updates if those are further apart."""
    a_day, a_period = options.traffic or history.rows_a_day, history.rows_a_period
    rounds = int(in_rounds(options.horizon or PERIODS_AHEAD * a_period, a_day, "--horizon "))
    setting = Setting(history.arms, rounds, history.base_rate, rounds_a_day=history.rows_a_day or a_day)
    compared = setting.period_length if options.horizon else setting.rounds_a_day or a_period
    return replace(setting, period=compared if compared > a_period else 1e-9)


def _follows_clock(policy: PolicySpec, history: History, options: Options) -> bool:
    """Whether the policy measures time by the clock, and not in impressions.

    A rule has one unit for all its lengths, such as a half-life and the horizon. It counts impressions only if the log
    has no times, or if every length was given in impressions. Otherwise a length in impressions is turned into time at
    the first period's traffic.
    """
    kinds = {**policy.policy.params, **{name: defence.param for name, defence in DEFENCES.items()}}
    given = [value for name, value in (policy.values | policy.defences).items() if isinstance(kinds[name], Span)]
    lengths = [length for length in (*given, options.horizon) if length]
    return bool(history.times) and (not lengths or any(isinstance(length, Duration) for length in lengths))


class Clock:
    """A rule's time at the start and the end of a period, in impressions.

    Where it follows the clock, every day counts as many as the first, whatever its traffic. It then starts at the
    boundary nearest the first row, and a last period that is over half gone has ended.
    """

    def __init__(self, history: History, *, follows_clock: bool) -> None:
        self._history, self._follows_clock = history, follows_clock
        self._rows = np.append(0, history.cells["rows"].sum(axis=1).cumsum())
        self._first = round(history.covered(0)[0])

    def rows(self, period: int) -> float:
        return float(self._rows[period])

    def span(self, period: int) -> tuple[float, float]:
        history = self._history
        if not (self._follows_clock and history.times and history.rows_a_day):
            return self.rows(period), self.rows(period + 1)
        if history.cadence.by_clock:
            gone = history.covered(period)[1]
            begin, end = (max(period + part - self._first, 0) for part in (0, gone if gone < 0.5 else 1))
            return begin * history.rows_a_period, end * history.rows_a_period
        begin, end = ((time - history.times.earliest) / DAY_TICKS for time in history.span(period))
        return begin * history.rows_a_day, end * history.rows_a_day


def _advice_for(rule: Rule, logged: Floats, unit: float) -> Floats:
    """The split that the rule would have advised for a period, among the arms that seem to have been on offer.

    The log does not name those arms. An arm counts as on offer once it has more than a stray few rows, until a
    period in which it has no more than those although the advice would have given it many. A share under one `unit`
    may have been rounded to 0.
    """
    offered = rule.now.offered
    offered |= (shown := are_shown(logged))
    if offered.sum() < rule.setting.slots.count:  # the log has only a part of a page
        offered[:] = True
    advice = rule.probabilities().copy()
    most = np.maximum(_MISSED * (1 + logged) / logged.sum(), unit)
    while (gone := offered & ~shown & (advice.sum(axis=0) > most)).any():
        if (offered & ~gone).sum() < rule.setting.slots.count:
            break
        offered &= ~gone
        advice = rule.probabilities().copy()
    return np.asarray(advice)


class _Slot:
    """Follows the splits that were in force in one position, or in a log that has none."""

    def __init__(self, history: History, *, trusts_plan: bool) -> None:
        self._history, self._trusts_plan, self.earlier = history, trusts_plan, list[Floats]()

    def counts(self, period: int, advice: Floats) -> tuple[Floats, bool]:
        """The impressions, clicks, squares and probabilities to learn from, and whether they fit one plan."""
        heard = self._history.heard[period]
        if self._history.has_propensities:
            plan = plans.from_propensities(self._history.cells[period], advice)
        else:
            plan = plans.from_advice(heard[0], advice, self.earlier)
        plan = plan.as_served(heard[0])
        served, fits = plan.split, plan.fits(heard[0])
        self.earlier = [advice, served, *([] if fits else self.earlier[1:2])]  # one odd period says little
        if not fits:
            served = plan.nearest(heard[0]) if self._trusts_plan else heard[0] / heard[0].sum()
        return np.vstack([heard, served]), fits


@without_warnings
def follow(
    policy: PolicySpec,
    history: History,
    offer: Bools,
    options: Options,
    leaning: Leaning = _on_its_own,
    *,
    test_split: bool,
) -> Learned:
    """Take the policy through the log's periods, and return its split for the next one.

    Unless the user named the `offer`, the arms that the policy itself starved are added to it.

    Logged propensities are taken as the probabilities served, whatever the counts. Without them the policy's own advice
    is assumed, but the site may not have followed it. Where the counts do not fit it, a rule that weights rewards by
    their probabilities is given the observed shares. Other rules use the advice only to test the counts.
    """
    assert policy.policy.rule
    trusts_plan = history.has_propensities or (test_split and policy.policy.rule.from_totals)
    slots, effects = [_Slot(each, trusts_plan=trusts_plan) for each in history.slots], pages.Effects(len(history.slots))
    setting = replace(setting_of(history, options), slots=Slots(effects.descending, range(len(slots))))
    setting = replace(setting, on_offer=int(offer.sum()), dispersion=history.dispersion)
    rule = policy.start(setting, np.full(len(slots), streams.key(options.seed, "allocate", policy.name), np.uint64))
    now, clock = rule.now, Clock(history, follows_clock=_follows_clock(policy, history, options))
    now.offered[:], now.ahead[:] = False, history.rows_a_period
    learned, judged_as, expected = Learned(np.zeros(0), now.offered), {}, 0
    starved, unit = Starved(len(history.arms)), 1 / (options.units or np.inf)
    for period in history.periods.tolist():
        stopping.check()
        if period > expected:  # the job went on giving this advice while no rows came
            meanwhile = leaning(expected, rule.probabilities()[effects.rank], now.offered)
            for slot, shares in zip(slots, meanwhile, strict=True):
                slot.earlier.append(shares)
        begin, end = clock.span(period)
        now.impressions[:], expected = begin, period + 1
        rule.rng.states[:] = streams.key(options.seed, "allocate", policy.name, period)
        advice = _advice_for(rule, history.cells["logged"][period], unit)[effects.rank]
        learned.advice[period] = advice = leaning(period, advice, now.offered)
        shares = advice.mean(axis=0)
        starved.update(history.cells["logged"][period] * len(slots), shares * (shares >= unit), now.offered)
        found = [slot.counts(period, shares) for slot, shares in zip(slots, advice, strict=True)]
        counts = np.stack([counts for counts, _ in found], axis=1)
        if not policy.policy.rule.from_totals:  # it would weight a stray row by the whole period's traffic
            counts[:3, :, ~now.offered] = 0
        now.impressions[:], now.rounds[:] = end, clock.rows(period + 1)
        if not counts[0].any():
            continue
        if not all(fits for _, fits in found):
            learned.unplanned.append(period)
        if policy.policy.learns:
            effects.update(counts[0], counts[1])
        shown, clicks, squares, served = np.ascontiguousarray(counts[:, np.argsort(effects.rank)])
        rule.learn(Counts(shown, clicks, squares, served, np.full((len(slots), 1), float(begin))))
        if (kept := rule.report().get("kept")) is not None:
            judged_as[period] = kept.shape[1] - 1
            if kept.shape[1] > _MOST_JUDGED:
                raise UsageError(
                    f"{policy.text} would have over {_MOST_JUDGED:,} periods to compare. Give the deployment's whole "
                    "length with --horizon, or a longer --update-every."
                )
    now.offered[:] = offer if options.offer else offer | starved.arms
    own, report = rule.probabilities()[effects.rank], rule.report()
    learned.weights = leaning(len(history.cells), own, now.offered)
    if judged_as:
        learned.judged, learned.off_plan = report["off_plan"][0].size, int(report["off_plan"][0].sum())
    for period, place in judged_as.items():
        if not report["kept"][0, place]:
            learned.set_aside[period] = "off-plan" if report["off_plan"][0, place] else "conflict"
    return learned


def learn(
    policy: PolicySpec, history: History, offer: Bools, options: Options, leaning: Leaning = _on_its_own
) -> Learned:
    """As `follow`. Without propensities, a log that mostly ignored the advice is not judged by its split."""
    tested = follow(policy, history, offer, options, leaning, test_split=True)
    if history.has_propensities or tested.off_plan <= max(tested.judged / 2, 1):  # one may be a raid at launch
        return tested
    learned = follow(policy, history, offer, options, leaning, test_split=False)
    return replace(learned, judged=tested.judged, off_plan=tested.off_plan, is_split_tested=False)
