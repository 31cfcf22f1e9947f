"""The forecast: each policy over the deployment, and over other horizons."""

from collections.abc import Iterator

from adapters.durations import DAY, parse_duration
from replay import words
from replay.records.base import grouped
from replay.records.campaign import PeriodForecast
from replay.records.entries import best_first
from replay.records.findings import Inspection, Study
from replay.records.forecast import BarbarPayoff, ByHorizon, Forecast
from replay.report.blocks import Block, Chart, Line, Table, Text
from replay.report.measure import Measure

_CADENCES = {3600: "hourly", DAY: "daily", 7 * DAY: "weekly"}
_SAME_UPDATES = " Each horizon has 1,000 updates, so a longer one learns later; --update-every fixes the cadence."


def _cadence(data: Study, found: Forecast | PeriodForecast) -> str:
    options, every = data.header.options, found.update_every or 1
    if isinstance(found, PeriodForecast):
        options = {"update_every": found.cadence}
    if duration := parse_duration(str(options.get("update_every"))):
        return f"updated {_CADENCES.get(int(duration.seconds), f'every {duration.words}')}"
    if "update_every" in options or "project" in options:
        return f"updated every {every:,}" if every > 1 else "updated after each"
    return f"assuming {words.about(found.rounds / every, 1)} updates"


def length(data: Study, found: Forecast | PeriodForecast, *more: str) -> str:
    """30 days (3 million impressions), with `more` in the brackets."""
    days = [words.days(found.rounds / found.traffic)] if found.traffic else []
    parts = [*days, f"{words.about(found.rounds)} {data.log.unit}", *more]
    return f"{parts[0]} ({', '.join(parts[1:])})" if parts[1:] else parts[0]


def deployment(data: Study, by_period: PeriodForecast | None = None) -> str:
    """30 days (3 million impressions, updated hourly). It is the forecast's on steady arms, unless another is given."""
    found = by_period or data.forecast
    assert found is not None
    return length(data, found, _cadence(data, found))


def forecast(data: Study, measure: Measure) -> Iterator[Block]:
    if not (found := data.forecast):
        return
    clean = [result for result in best_first(found.results) if not result.attack and result.policy in data.policies]
    rows = [
        [r.policy, measure.rate_range(r.ctr), measure.count_range(r.regret), measure.lift(r.lift, lopsided=True)]
        for r in clean
    ]
    left_out = f" Left out: {'; '.join(found.left_out)}." if found.left_out else ""
    if not rows:
        yield Text(f"No forecast.{left_out}")
        return
    check = f" {found.check}" if found.check and not data.verdict else ""
    terms = f"Regret: {measure.real} lost against the best arm. Lift: over an equal split."
    note = f"{found.model} {terms}{check}{left_out}"
    yield Table(f"Forecast for {deployment(data)}", ["Policy", measure.rate_title, "Regret", "Lift"], rows, note)
    for attack, results in grouped((r for r in found.results if r.attack and not r.bots), lambda r: r.attack).items():
        budgets = {result.budget: words.budget(result) for result in sorted(results, key=lambda result: result.budget)}
        lost = {(result.policy, result.budget): result.regret.mean for result in results}
        rows = [
            [own.policy, *map(measure.count, [own.regret.mean, *(lost.get((own.policy, b)) for b in budgets)])]
            for own in clean
            if any(result.policy == own.policy for result in results)
        ]
        yield Table(f"Forecast regret under {attack}, by budget", ["Policy", "clean", *budgets.values()], rows)


def _leaders(curve: ByHorizon) -> str:
    changes = zip(curve.leaders, curve.leaders[1:], curve.horizons[1:], strict=False)
    if later := [f"{after} from {words.about(horizon)}" for before, after, horizon in changes if after != before]:
        return f"The leader: {curve.leaders[0]} at first, {', '.join(later)} impressions."
    return f"No policy clearly beats {curve.leaders[0]} at any of these horizons."


def _barbar_payoff(found: Forecast, barbar: BarbarPayoff, longest: int, measure: Measure) -> str:
    if barbar.pays_from is None:
        return f"The paper's BARBAR does not halve an equal split's loss even in {words.about(longest)} impressions."
    text = f"The paper's BARBAR halves an equal split's loss from {words.about(barbar.pays_from)} impressions"
    if found.traffic:
        text += f" ({words.about(barbar.pays_from * found.traffic / found.rounds)} a day for this long)"
    if barbar.rival is not None and barbar.clean_cost is not None:
        side = "fewer" if barbar.clean_cost >= 0 else "more"
        text += f". There it earns {measure.amount(abs(barbar.clean_cost))} {side} than {barbar.rival} on clean traffic"
    if barbar.saving is not None:
        side = "more" if barbar.saving > 0 else "fewer"
        text += f", and {measure.amount(abs(barbar.saving))} {side} when each meets its worst attack by budget"
    return f"{text}."


def by_horizon(data: Study, measure: Measure) -> Iterator[Block]:
    if not (found := data.forecast) or not (curve := found.by_horizon):
        return
    lines, own = [], curve.horizons.index(found.rounds)
    for policy, regret in sorted(curve.regret.items(), key=lambda item: item[1][own]):
        marked = [place for place, leader in enumerate(curve.leaders) if leader == policy]
        lines.append(Line(policy, curve.horizons, [lost * measure.width for lost in regret], marked=marked))
    has_cadence = {"update_every", "project"} & set(data.header.options)
    yield Chart(
        f"{measure.real.capitalize()} lost against the best arm",
        "horizon",
        f"{measure.real} lost",
        lines,
        note="Both scales are logarithmic." + ("" if has_cadence else _SAME_UPDATES),
        log="xy",
        mark="where it leads",
        rule=("x", found.rounds, "your horizon"),
    )
    yield Text(_leaders(curve))
    if found.barbar:
        yield Text(_barbar_payoff(found, found.barbar, curve.horizons[-1], measure))


def span(data: Study | Inspection, impressions: float) -> str:
    """In days, if the traffic a day is known."""
    traffic = isinstance(data, Study) and data.forecast and data.forecast.traffic
    return words.days(impressions / traffic) if traffic else f"{words.about(impressions)} {data.log.unit}"
