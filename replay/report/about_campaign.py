"""The answer of `replay pick` for a campaign, whose two parts are one."""

from collections.abc import Iterator

from adapters import Note
from adapters.errors import counted
from replay import words
from replay.records.campaign import PeriodForecast
from replay.records.findings import Study
from replay.records.verdict import Action
from replay.report import about_fraud, about_segments, names
from replay.report.about_forecast import deployment
from replay.report.blocks import Finding, Rows, ShareChart, Table
from replay.report.measure import Measure

_REASONS = {"arms-come-and-go": "Arms come and go", "arms-change-places": "The best arm changes over time"}


def _span(found: PeriodForecast, first: int) -> str:
    """From the start of a period to the end of the log."""
    periods = found.periods[-1] + 1 - found.periods[first]
    return words.days(periods * found.period_days) if found.period_days else counted(periods, "period")


def _gain_of(policy: str, found: PeriodForecast, measure: Measure) -> str:
    gain = found.logged_split - found.lost[policy]
    return f"{'+' * (gain > 0)}{measure.rough(gain)}"


def _rivals(found: PeriodForecast, measure: Measure) -> Rows:
    """What plain Thompson sampling and the best BARBAR would gain."""
    barbar = next((policy for policy in found.lost if policy.startswith("barbar")), None)
    rivals = [policy for policy in ("thompson", barbar) if policy and policy in found.lost and policy != found.policy]
    gains = [f"{_gain_of(p, found, measure)} for {'plain ' * (p == 'thompson')}{names.title(p)}" for p in rivals]
    if gains:
        yield "Rivals", words.listed(gains)
    if found.left_out:
        yield "Left out", f"{words.listed([*map(names.title, found.left_out)])}: see the replay under --details."


def _untried(data: Study, found: PeriodForecast) -> Rows:
    """Why no table of threats follows."""
    if found.threats:
        return
    if data.header.options.keys() & {"attacks", "budgets"}:
        yield "What if", "Your --attack or --budget is not tried by period. --details has its tables."
    elif not found.traffic:
        yield "What if", f"To try bots and defences, add --traffic with your {data.log.unit} a day."


def finding(data: Study, action: Action, found: PeriodForecast, measure: Measure, doubts: list[Note]) -> Finding:
    why, policy = _REASONS[found.reason], names.with_additions(found.advised)
    share = f", {words.signed_share(found.gain_share)}" if found.gain_share else ""
    gain = f"{measure.change(found.gain, with_noun=True)}{share} over the logged split{measure.worth(found.gain)}"
    basis = f"A replay of the log's last {_span(found, found.first_played)}, period by period."
    basis += " So it rounds --update-every to whole periods." * found.is_cadence_rounded
    basis += " If a platform chose each arm's audience, the gain is optimistic." * found.assumes_random
    if action.do == "keep":
        sentence = f"Keep today's split. {why}, but no policy that was tried is shown to earn more."
        rows = [("Best", f"{words.sentence_case(policy)}: {gain}")]
    else:
        sentence = f"{why}, so run {policy}."
        rows = [("Gain", gain)]
    rows = [("For", deployment(data, found)), *rows, *_rivals(found, measure), ("Basis", basis)]
    rows += [("Why", found.explanation)] if found.explanation else []
    by_segment = " Keep a split for each, as --by does. The figures here are for one split." if action.by else ""
    rows += [*about_fraud.line(data, measure), *about_segments.line(data, by_segment), *_untried(data, found)]
    return Finding(sentence, doubts, rows, label="This campaign")


def every_policy(data: Study, measure: Measure) -> Iterator[Table]:
    if found := data.by_period:
        rows = [[policy, _gain_of(policy, found, measure), measure.rough(lost)] for policy, lost in found.lost.items()]
        note = (
            "Each policy learns the log's first quarter as it was logged. In each later period it splits the traffic "
            "among the arms then on offer, and earns their rates of that period. Gain: over the logged split. Regret: "
            f"{measure.real} lost against the best arm on offer. The forecasts that follow this table answer "
            "another question: a new test, from scratch, on the log's last arms at steady rates."
        )
        yield Table(f"Replay by period, scaled to {deployment(data, found)}", ["Policy", "Gain", "Regret"], rows, note)


def chart(data: Study) -> Iterator[ShareChart]:
    if not (found := data.by_period):
        return
    days = found.period_days or 0
    unit, length = ("days", days) if days >= 1 else ("hours", 24 * days) if days else ("periods", 1)
    edges = [length * number for number in (*found.periods, found.periods[-1] + 1)]
    note = f"Across: {unit} since the log began. Up: share of the traffic. The policy takes over at the dotted line."
    if len(found.shares) < len(data.log.arms):
        note += f" The {len(found.shares)} largest of {len(data.log.arms):,} arms have a colour."
    panels = {
        "As logged": [each.logged for each in found.shares],
        f"With {names.with_additions(found.advised)}": [each.advised for each in found.shares],
    }
    arms = [each.arm for each in found.shares]
    yield ShareChart("Which arms get the traffic?", arms, edges, panels, edges[found.first_played], note)
