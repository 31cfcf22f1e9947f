"""The forecast: each policy over the deployment, and over other horizons."""

import itertools
from collections.abc import Iterator

from adapters.durations import DAY, parse_duration
from replay.records.findings import Study
from replay.records.forecast import BarbarPayoff, ByHorizon, Forecast
from replay.report import words
from replay.report.about_policies import ranked
from replay.report.blocks import Block, Chart, Line, Table, Text
from replay.report.measure import Measure

_CADENCES = {3600: "hourly", DAY: "daily", 7 * DAY: "weekly"}
_SAME_UPDATES = " Each horizon has 1,000 updates, so a longer one learns later; --update-every fixes the cadence."


def _cadence(data: Study, found: Forecast) -> str:
    options, every = data.header.options, found.update_every or 1
    if duration := parse_duration(str(options.get("update_every"))):
        return f"updated {_CADENCES.get(int(duration.seconds), f'every {duration.words}')}"
    if "update_every" in options or "project" in options:
        return f"updated every {every:,}" if every > 1 else "updated after each"
    return f"assuming {words.about(found.rounds / every, 1)} updates"


def length(data: Study, *more: str) -> str:
    """30 days (3 million impressions), with `more` in the brackets."""
    found = data.forecast
    assert found is not None
    days = [words.days(found.rounds / found.traffic)] if found.traffic else []
    parts = [*days, f"{words.about(found.rounds)} {words.unit(data)}", *more]
    return f"{parts[0]} ({', '.join(parts[1:])})" if parts[1:] else parts[0]


def deployment(data: Study) -> str:
    """30 days (3 million impressions, updated hourly)"""
    assert data.forecast is not None
    return length(data, _cadence(data, data.forecast))


def _by_budget(found: Forecast, measure: Measure) -> Iterator[Table]:
    clean = {result.policy: result for result in ranked(found.results) if not result.attack}
    attacked = [result for result in found.results if result.attack and not result.bots]
    for attack in dict.fromkeys(result.attack for result in attacked):
        cases = {(result.policy, result.budget): result for result in attacked if result.attack == attack}
        budgets = {budget: words.budget(result) for (_, budget), result in sorted(cases.items(), key=lambda c: c[0][1])}
        rows = [
            [
                policy,
                measure.count(result.regret.mean),
                *(measure.count(cases[policy, b].regret.mean if (policy, b) in cases else None) for b in budgets),
            ]
            for policy, result in clean.items()
            if any(name == policy for name, _ in cases)
        ]
        yield Table(f"Forecast regret under {attack}, by budget", ["Policy", "clean", *budgets.values()], rows)


def forecast(data: Study) -> Iterator[Block]:
    if not (found := data.forecast):
        return
    measure = Measure.of(data)
    rows = [
        [r.policy, measure.rate_range(r.ctr), measure.count_range(r.regret), measure.lift(r.lift, lopsided=True)]
        for r in ranked(found.results)
        if not r.attack and r.policy in data.policies
    ]
    left_out = f" Left out: {'; '.join(found.left_out)}." if found.left_out else ""
    check = f" {found.check}" if found.check and not data.verdict else ""
    if not rows:
        yield Text(f"No forecast.{left_out}")
        return
    note = (
        f"{found.model} Regret: {measure.real} lost against the best arm. Lift: over an equal split.{check}{left_out}"
    )
    yield Table(f"Forecast for {deployment(data)}", ["Policy", measure.rate_title, "Regret", "Lift"], rows, note)
    yield from _by_budget(found, measure)


def _leaders(curve: ByHorizon) -> str:
    stretches = [
        (name, [h for _, h in part])
        for name, part in itertools.groupby(zip(curve.leaders, curve.horizons, strict=True), key=lambda pair: pair[0])
    ]
    if len(stretches) == 1:
        return f"No policy clearly beats {curve.leaders[0]} at any of these horizons."
    later = (f"{name} from {words.about(horizons[0])}" for name, horizons in stretches[1:])
    return f"The leader: {stretches[0][0]} at first, {', '.join(later)} impressions."


def _barbar_payoff(data: Study, found: Forecast, barbar: BarbarPayoff, longest: int, measure: Measure) -> str:
    if barbar.pays_from is None:
        return f"The paper's BARBAR does not halve an equal split's loss even in {words.about(longest)} impressions."
    daily = (
        f" ({words.about(barbar.pays_from * found.traffic / found.rounds)} a day for this long)"
        if found.traffic
        else ""
    )
    text = f"The paper's BARBAR halves an equal split's loss from {words.about(barbar.pays_from)} impressions{daily}."
    if barbar.rival is None or barbar.clean_cost is None:
        return text
    side = "fewer" if barbar.clean_cost >= 0 else "more"
    text += f" There it earns {measure.amount(abs(barbar.clean_cost))} {side} than {barbar.rival} on clean traffic"
    if barbar.saving is None:
        return text + "."
    side = "more" if barbar.saving > 0 else "fewer"
    return f"{text}, and {measure.amount(abs(barbar.saving))} {side} when each meets its worst attack by budget."


def by_horizon(data: Study) -> Iterator[Block]:
    if not (found := data.forecast) or not (curve := found.by_horizon):
        return
    measure, own = Measure.of(data), curve.horizons.index(found.rounds)
    lines = [
        Line(
            policy,
            curve.horizons,
            [lost * measure.width for lost in regret],
            marked=[place for place, leader in enumerate(curve.leaders) if leader == policy],
        )
        for policy, regret in sorted(curve.regret.items(), key=lambda item: item[1][own])
    ]
    yield Chart(
        f"{measure.real.capitalize()} lost against the best arm",
        "horizon",
        f"{measure.real} lost",
        lines,
        note="Both scales are logarithmic."
        + _SAME_UPDATES * (not {"update_every", "project"} & set(data.header.options)),
        log="xy",
        mark="where it leads",
        rule=("x", found.rounds, "your horizon"),
    )
    yield Text(_leaders(curve))
    if found.barbar:
        yield Text(_barbar_payoff(data, found, found.barbar, curve.horizons[-1], measure))
