"""What fraud did to this log: its suspects, their clicks, and the leading arm with and without them."""

from collections.abc import Iterator

from msgspec import UNSET

from adapters import Note
from adapters.errors import counted
from replay import words
from replay.records.base import Range
from replay.records.findings import Grouped, Inspection, Study
from replay.records.log import Arm, Fraud, LogSummary
from replay.report.about_forecast import span
from replay.report.blocks import SUSPECT, Bar, Bars, Finding, Rows, Table, Text
from replay.report.measure import Measure

_ARMS, _NAMED = 12, 3
_SAID = ("suspect-users", "suspect-sources")


def unsaid(data: Study, doubts: list[Note]) -> list[Note]:
    """Without the warnings whose finding is in the answer itself."""
    is_in_answer = data.action and data.action.reason == "one-visit-ids"
    said = [*(_SAID if data.log.fraud else ()), *(["one-visit-ids"] if is_in_answer else [])]
    return [warning for warning in doubts if warning.code not in said]


def _who(log: LogSummary, found: Fraud) -> str:
    """Name what was found, as in "30 users and 15 sources look like bots"."""
    named = words.listed([counted(n, noun) for noun, n in (("user", found.users), ("source", found.sources)) if n])
    times = "burst" if any(burst.excess_clicks > 0 for burst in log.bursts) else "sudden drop"
    look = "looks like a bot" if found.users + found.sources == 1 else "look like bots"
    parts = [f"{named} {look}"] * bool(named)
    parts += [f"{counted(found.bursts, times)} stand{'s' * (found.bursts == 1)} out"] * bool(found.bursts)
    parts += [f"{counted(rows := found.labelled_rows, 'row')} {'is' if rows == 1 else 'are'} labelled"] * bool(rows)
    return words.listed(parts)


def _from_zero(clicks: float, rows: int, measure: Measure) -> float:
    """A sum of rewards counted from 0 in the log's own units, as a price needs it, and not from the lowest reward."""
    return clicks + measure.low / measure.width * rows


def _clicks(found: Fraud, measure: Measure) -> str:
    """Give their size, as in "960 clicks (9.4%, 384 EUR)", or in rows if they brought no clicks."""
    if not found.share:
        return counted(found.rows, "row")
    size = [words.share(found.share)] * (found.share > 0)
    size += [measure.money(_from_zero(found.clicks, found.rows, measure))] if measure.price else []
    total = measure.total(found.clicks, found.rows)
    noun = "click" if total == "1" and not measure.column else measure.after_a_sum
    return f"{total} {noun}" + f" ({', '.join(size)})" * bool(size)


def _fake(clicks: float, measure: Measure) -> str:
    if measure.column:
        return f"{measure.rough(clicks)} of fake {measure.column}"
    return f"{measure.rough(clicks)} fake clicks" if clicks >= 1.5 else "one fake click"


def _nothing_found(log: LogSummary) -> str:
    if log.bursts:
        return "No rows are left out, but the log has bursts that may last or recur."
    tested = ["user"] * bool(log.users and log.users.most_rows > 1) + ["source"] * bool(log.sources)
    return f"No {' or '.join(tested)} looks like a bot." if tested else "There are no repeat ids to check."


def line(data: Study, measure: Measure) -> Rows:
    """For the answer of `pick`. A campaign has no one winner, nor have segments, so only their suspects are given."""
    log, found = data.log, data.log.fraud
    arm = data.action.arm if data.action and not log.by else None
    margin = log.margin.clicks if log.margin and log.margin.arm == arm and not log.one_visit_lead else None
    if found:
        text, leader = f"{_who(log, found)}: {_clicks(found, measure)}", words.arm(found.best_with)
        if not found.best_without:
            text += ". Too little is left without them."
        elif found.best_with == found.best_without or data.by_period or log.by:
            text += ", left out here"
            text += f". {leader} leads either way" * (found.best_with == arm)
            text += f"; it would take {measure.rough(margin)} more to fake that." if margin else "."
        else:
            text += f", left out here. With them {leader} leads"
            is_clear = found.loss and (found.loss.low or 0) > 0
            text += f"; showing it would lose {measure.amount(found.loss.mean)}." if found.loss and is_clear else "."
        yield "Fraud", text
    elif found is None and margin and not log.bursts:
        yield "Fraud", f"{_nothing_found(log)} It would take {_fake(margin, measure)} to make this lead."


def _winner(data: Study | Inspection, found: Fraud, measure: Measure) -> Rows:
    if not found.best_without:
        yield "Leader", f"{words.arm(found.best_with)} with them. Too little is left without them."
        return
    rates = {arm.name: arm.rate for arm in found.arms_without}
    wrong, right = words.arm(found.best_with), words.arm(found.best_without)
    with_them, without = measure.rate(found.rates_with.get(found.best_with)), measure.rate(rates[found.best_without])
    if found.best_with == found.best_without:
        yield "Leader", f"{right}, with them ({with_them}) and without them ({without})."
        return
    falls = f", against {measure.rate(rate)}" if (rate := rates[found.best_with]) is not None else ""
    yield "Leader", f"{wrong} with them ({with_them}), but {right} without them ({without}{falls})."
    if loss := found.loss:
        lost = measure.change(loss, with_noun=True).removeprefix("+")
        yield "Cost", f"Showing {wrong} would lose {lost} in {span(data, found.horizon)}{measure.worth(loss)}."


def finding(data: Study | Inspection, measure: Measure) -> Iterator[Finding]:
    """The opening of `fraud`, and a part of `inspect`."""
    log, found = data.log, data.log.fraud
    if found is UNSET:
        return
    sentence, rows = _nothing_found(log), list[tuple[str, str]]()
    if found:
        is_suspicion = found.users or found.sources or found.bursts
        sentence = f"{_who(log, found)}.{' That is no proof of fraud.' * bool(is_suspicion)}"
        excess = " A burst counts with its excess alone." * bool(found.bursts)
        clicks = _clicks(found, measure) if found.share else f"No {'reward' if measure.column else 'clicks'}"
        rows = [("Share", f"{clicks}, on {counted(found.rows, 'row')}.{excess}")]
        rows += _winner(data, found, measure)
    if lead := log.one_visit_lead:
        once, again = (" against ".join(map(measure.rate, rates)) for rates in (lead.once, lead.returning))
        pair = f"{words.arm(lead.arm)} has {once} for {words.arm(lead.rival)} among ids seen once"
        rows.append(("New ids", f"{pair}, but {again} among returning users. Bots that change ids leave this trace."))
    elif log.margin and not (found and found.best_with != found.best_without):
        needed = f"{measure.rough(log.margin.clicks)} more" if found else _fake(log.margin.clicks, measure)
        rows.append(("Margin", f"It would take {needed} to make the lead of {words.arm(log.margin.arm)}."))
    if found and (found.users or found.sources):
        rows.append(("To block", "replay inspect LOG --blocklist FILE.csv writes their ids."))
    yield Finding(sentence, [], rows, label="This log")


def _compared(data: Study | Inspection, found: Fraud) -> list[Arm]:
    """The leading arms without the suspects, and the one that leads with them. No other retired arm is among them."""
    leaders, forecast = (found.best_with, found.best_without), data.forecast if isinstance(data, Study) else None
    arms = sorted((arm for arm in found.arms_without if arm.rate is not None), key=lambda arm: -arm.range.value)
    arms = [arm for arm in arms if not forecast or arm.name in forecast.arms or arm.name in leaders]
    kept = sorted(arms, key=lambda arm: arm.name not in leaders)[:_ARMS]
    return [arm for arm in arms if arm in kept]


def _left_out(found: Fraud, shown: int) -> str:
    arms = len(found.rates_with)
    return f" {shown} of {arms:,} arms are shown; --format json has all." * (arms > shown)


def rates(data: Study | Inspection, measure: Measure) -> Iterator[Table]:
    if (found := data.log.fraud) and (arms := _compared(data, found)):
        title = f"{measure.rate_title} with and without the suspect rows"
        rows = [[arm.name, measure.rate(found.rates_with[arm.name]), measure.rate_range(arm.range)] for arm in arms]
        yield Table(title, ["Arm", "With them", "Without them (95%)"], rows, _left_out(found, len(arms)).strip())


def chart(data: Study | Inspection, measure: Measure) -> Iterator[Bars]:
    if (found := data.log.fraud) and (arms := _compared(data, found)):
        bars = []
        for arm in arms:
            with_them = Bar(rate := found.rates_with[arm.name], measure.rate(rate), policy=SUSPECT)
            bars.append((arm.name, [with_them, Bar(arm.range.value, measure.rate(arm.rate), arm.low, arm.high)]))
        note = f"{measure.rate_title}, and its 95% interval without them.{_left_out(found, len(arms))}"
        series = [(SUSPECT, "with the suspect rows"), ("", "without them")]
        yield Bars("Which arm is best, with and without the suspects?", series, bars, note)


def over_groups(data: Grouped, measure: Measure) -> Iterator[Text]:
    """The groups' findings added up, for `pick` and `fraud`."""
    found = {group.name: fraud for group in data.groups if group.study and (fraud := group.study.log.fraud)}
    if found and data.header.command != "run":
        rows, clicks = sum(each.rows for each in found.values()), sum(each.clicks for each in found.values())
        changed = [words.name(name) for name, each in found.items() if each.best_without not in (None, each.best_with)]
        where = f"in {words.listed(changed)}" if len(changed) <= _NAMED else f"in {len(changed):,} of them"
        size = f"{measure.total(clicks, rows)} {measure.after_a_sum}"
        size += measure.worth(Range(_from_zero(clicks, rows, measure)))
        yield Text(
            f"Suspect or labelled rows are left out of {counted(len(found), 'group')}: {size}. "
            + (f"With them another arm leads {where}." if changed else "They change no group's leader.")
        )
