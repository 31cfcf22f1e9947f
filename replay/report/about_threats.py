"""What bots do, in an analyst's words: the threats, the defences that stop them, and the breaking points."""

from collections.abc import Iterator, Sequence

from adapters.errors import counted
from replay import words
from replay.records.base import grouped
from replay.records.findings import Study
from replay.records.forecast import BreakingPoint, Threat
from replay.records.verdict import Defended
from replay.report import exposure, names
from replay.report.about_forecast import deployment
from replay.report.blocks import Chart, Line, Row, Rows, Table, TableCell, table
from replay.report.measure import Measure

_AIMS = {"promote": "promote the worst arm", "suppress": "suppress the best arm"}
_POINTS_LISTED = 3


def _stay(duration: str | None) -> str:
    return f" for {duration}" if duration else ""


def _breaks(point: BreakingPoint) -> str:
    size = point.half_gain_bots or point.bots or 0
    bots = f"{counted(size, 'bot')} at {counted(point.visits, 'visit')} a day{_stay(point.duration)}"
    if point.new_ids:
        bots = f"{counted(size * point.visits, 'visit')} a day under new ids{_stay(point.duration)}"
    if not point.half_gain_bots:
        return f"would do worse than an equal split {f'with {bots}' if size else 'even without bots'}"
    if not point.fake_share:
        return f"would lose half its gain to {bots} that never click"
    return f"would lose half its gain if {words.share(point.fake_share)} of clicks were fake ({bots})"


def _size(threats: Sequence[Threat]) -> str:
    share = max(threat.fake_share for threat in threats)
    return f"bots faked up to {words.share(share)} of the clicks" if share else "bots attacked"


def scenario(data: Study) -> str:
    """How large the fraud of the answer's scenarios is. It follows "if"."""
    if data.has_threats:
        return _size((data.by_period or data).threats)
    share = max((entry.budget_share or 0 for entry in data.at_largest_budget), default=0)
    return f"bots took over up to {words.share(share)} of the {data.log.unit}"


def titles(data: Study, policies: Sequence[str]) -> dict[str, str]:
    (plain, defended), own = data.advice, {}
    if plain and defended:
        own = {plain: "without defences"} if data.by_period else {}
        if data.by_period or defended.policy != plain:
            own[defended.policy] = "as advised, with defences" if _has_defences(data) else "the advised policy"
    return {policy: own.get(policy) or names.title(policy) for policy in policies}


def _has_defences(data: Study) -> bool:
    plain, defended = data.advice
    return bool(plain and defended and names.has_defences(defended.policy, plain))


def _cure(data: Study, defended: Defended) -> Iterator[str]:
    """What the advised policy does not withstand, and what would help."""
    others = [name for name in defended.falls if name != "rotating"]
    falls = words.listed([*map(exposure.threat_name, others)])
    falls = "these bots" if falls and "bots" in data.header.options else falls
    if not defended.falls:
        yield "The advised policy keeps over half its gain in each of these cases."
    elif falls and _has_defences(data):
        yield f"The defences do not stop {falls}."
    elif falls:
        lacking = ["user ids"] * (not data.log.users)
        lacking += ["logged propensities"] * bool(data.by_period and data.by_period.assumes_random)
        more = f" {words.sentence_case(words.listed(lacking))} allow more." * bool(lacking)
        yield f"No cheap defence that this log allows stops {falls}.{more}"
    if "rotating" in defended.falls:
        yield "Only a column of trusted users, such as paying ones, stops bots that change ids."


def risks(data: Study) -> Rows:
    """The threats that the advised defences make worse. This stands in the answer, however full the screen is."""
    if not ((defended := data.advice[1]) and defended.worsens and _has_defences(data)):
        return
    is_weighted = (weight := round(defended.new_id_weight, 1)) > 1 and "rotating" in defended.worsens
    others = [exposure.threat_name(name) for name in defended.worsens if not (is_weighted and name == "rotating")]
    said = [f"With these defences, bots that change ids weigh {weight:g} times as much."] * is_weighted
    said += [f"The defences can add to the harm of {words.listed(others)}."] * bool(others)
    yield "Risk", " ".join(said)


def _notes(data: Study, measure: Measure) -> Iterator[str]:
    honest, (_, defended) = exposure.scenarios(data)[0].lost, data.advice
    equal_split = (defended and defended.equal_split) or honest.get("uniform")
    if data.by_period:
        yield f"The logged split loses {measure.tabled(data.by_period.logged_split)}."
    elif equal_split and "uniform" not in data.compared:
        yield f"An equal split loses {measure.tabled(equal_split)}."
    if min(data.by_period.logged_split if data.by_period else 0, *(honest.get(p, 0) for p in data.compared), 0) < 0:
        yield "A loss below 0 is a gain over the best single arm."
    if data.has_threats and defended and data.next_test and data.next_test.do == "run":
        yield from _cure(data, defended)
    elif not (data.log.live or (data.forecast and data.forecast.traffic)):
        yield f"To try defences, add --traffic with your {data.log.unit} a day."


def of_next_test(data: Study, measure: Measure) -> Iterator[Table]:
    """What fraud would do to the policies that the answer compares."""
    lines, columns = exposure.scenarios(data), titles(data, exposure.compared(data, data.compared))
    if columns and len(lines) > 1:
        unit = (measure.currency or "Money") if measure.price else measure.noun.capitalize()
        header = [(f"{unit} lost against", "the best arm, with"), *map(names.two_lines, columns.values())]
        rows = [[f"  {line.label}", *(measure.tabled(line.lost[policy]) for policy in columns)] for line in lines]
        title = f"{'What' if data.by_period else 'In that test, what'} if {scenario(data)}?"
        yield Table(title, header, rows, " ".join(_notes(data, measure)), is_plain=True)


def summary(data: Study, measure: Measure) -> Iterator[str]:
    """What bots do to the policy that earns the most without them."""
    cases = exposure.cases(data, data.threats)
    honest = {p: lost for p, lost in exposure.honest(data).lost.items() if p in data.policies and p in cases[0].lost}
    if not (data.forecast and data.forecast.arms_differ):
        yield "No arm is shown to be better than another, so this log cannot tell what bots would cost."
    elif leader := next(iter(honest), None):
        worst = max(cases, key=lambda case: case.lost.get(leader, 0))
        yield f"Without fraud, {leader} earns the most in {deployment(data)}."
        cost = measure.priced(max(worst.lost[leader] - honest[leader], 0))
        yield f"Its worst threat, {worst.label}, would cost it {cost}."
        for policy in honest if len(honest) <= _POINTS_LISTED else [leader]:
            if point := exposure.breaking_point(data, policy):
                yield f"{policy} {_breaks(point)}."


def every_policy(data: Study, measure: Measure) -> Iterator[Table]:
    honest, cases, rows = exposure.honest(data), exposure.cases(data, data.threats), []
    shown = data.policies | ({data.defended.policy} if data.defended else set())
    for policy in honest.lost:
        if policy in shown and any(policy in case.lost for case in cases):
            losses = [case.lost.get(policy) for case in (honest, *cases)]
            worst = [measure.money(max(lost or 0 for lost in losses), unit=False)] if measure.price else []
            rows.append([policy, *map(measure.rough, losses), *worst])
    if rows:
        header: list[TableCell] = [("", "Policy"), *(case.heading for case in (honest, *cases))]
        header += [("worst", measure.currency or "money")] * bool(measure.price)
        aims = dict.fromkeys(_AIMS.get(threat.attack.partition(":")[0], threat.attack) for threat in data.threats)
        note = f"Against the best arm, if {_size(data.threats)}."
        note += f" They would {' or '.join(aims)}, whichever costs more." * (len(aims) > 1)
        yield Table(f"{measure.real.capitalize()} lost in {deployment(data)}", header, rows, note)


def breaking_points(data: Study, _measure: Measure) -> Iterator[Table]:
    note = (
        "In bots, or for new ids in visits a day. Fake clicks: the share of an equal split's clicks that the bots make "
        "when half the gain goes. A dash: no number that was tried does it, or there is no gain to lose."
    )
    for attack, points in grouped(data.breaking_points, lambda point: point.attack).items():
        rows: list[Row] = [
            {
                "Policy": point.policy,
                ("Each bot's", "visits"): ("new ids" if point.new_ids else f"{point.visits:,} a day")
                + _stay(point.duration),
                ("Half the gain", "goes at"): words.count(point.half_gain_bots),
                ("Fake", "clicks"): words.share(point.fake_share),
                ("Below an equal", "split at"): words.count(point.bots),
            }
            for point in points
        ]
        yield from table(f"Breaking points under bots that {attack}", rows, note, words=(0, 1))


def defences(data: Study, measure: Measure) -> Iterator[Table]:
    note = f"In {measure.real}. NxM: N bots at M visits a day each."
    note += " A cost is unknown without --user." * any(found.cost.mean is None for found in data.defences)
    for attack, savings in grouped((s for found in data.defences for s in found.savings), lambda s: s.attack).items():
        rows = list[Row]()
        for found in data.defences:
            saved = {saving.bots: saving.clicks.mean for saving in found.savings if saving.attack == attack}
            cost = "unknown" if found.cost.mean is None else measure.count(found.cost.mean)
            by_bots: Row = {("Saves with", each.bots): measure.count(saved.get(each.bots)) for each in savings}
            rows.append({"Policy": found.policy, ("Costs with", "no bots"): cost, **by_bots})
        yield from table(f"Defences for {data.defences[0].defends}, against bots that {attack}", rows, note)


def charts(data: Study, measure: Measure) -> Iterator[Chart]:
    for curve in data.forecast.by_bots if data.forecast else ():
        lines = []
        for policy, (_, *regret) in sorted(curve.regret.items(), key=lambda item: item[1][0]):
            marked = [place for place, lost in enumerate(regret) if lost > 1.001 * curve.equal_split]
            lines.append(Line(policy, curve.bots[1:], [lost * measure.width for lost in regret], marked=marked))
        bots = f"bots at {counted(curve.visits, 'visit')} a day{_stay(curve.duration)} ({curve.attack})"
        yield Chart(
            f"Loss against the number of {bots}",
            "bots, on a logarithmic scale",
            f"{measure.real} lost",
            lines,
            log="x",
            mark="worse than an equal split",
            rule=("y", curve.equal_split * measure.width, "an equal split"),
        )
