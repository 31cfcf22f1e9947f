"""The first part of the answer of `replay pick`: `verdict.action` in words, impressions, days and clicks."""

from adapters import Note
from adapters.errors import counted
from replay import words
from replay.records.findings import Study
from replay.records.verdict import LEAST_DAYS, SURE, Action
from replay.report import about_fraud, about_segments, names
from replay.report.about_forecast import span
from replay.report.blocks import Finding, Rows
from replay.report.measure import Measure

_LISTED = 5
"""The most items of a page that a sentence names."""
_A_LINE = 68


def _rates(data: Study, action: Action, measure: Measure) -> str | None:
    """None where the leader's logged rate is not the highest, as it may not be in a bandit's log."""
    rate = {arm.name: arm.range.value for arm in data.log.arms}
    own = rate[str(action.arm)]
    if action.rival is None:
        return measure.rate(own)
    versus = f"{measure.rate(own)} against {measure.rate(rate[action.rival])} for {words.arm(action.rival)}"
    return versus if own >= rate[action.rival] else None


def _why_wait(data: Study, action: Action, measure: Measure) -> str:
    if action.arm is None:
        return f"No arm can be called the best. {action.explanation or ''}".strip()
    if action.reason == "few-clicks":
        rewards = "rewards" if measure.column else measure.amount(data.log.clicks)
        return f"The log's {rewards} are too few to name a winner."
    if action.reason == "few-users":
        return "The log has too few users to name a winner."
    if action.reason == "one-visit-ids":
        return f"{words.arm(action.arm)} leads only among ids seen once, which may be bots that change ids."
    if action.reason == "uneven-rows":
        return f"{words.arm(action.arm)} leads by row, but {words.arm(action.rival or '')} earns more for each user."
    name, rates, chance = words.arm(action.arm), _rates(data, action, measure), action.chance or 0
    doubt = f"is {words.chance(chance)} likely to be best" if chance < SURE else "leads, perhaps by luck"
    if action.reason == "fragile-lead":
        doubt = "leads, but only through a few users"
    return f"No winner yet: {name} {doubt}" + (f", at {rates}." if rates else ".")


def _sentence(data: Study, action: Action, measure: Measure) -> str:
    if action.do == "wait" or action.arm is None:
        return f"Wait. {_why_wait(data, action, measure)}"
    name, sure = words.arm(action.arm), f"{words.chance(action.chance or 0).capitalize()} sure"
    if action.reason == "chooses-by-user" and data.log.by:
        return "Keep today's policy. It seems to choose by user, and earns about what each segment's winner would."
    if action.reason == "chooses-by-user":
        return f"Keep today's policy. It seems to choose by user, and no one arm, even {name}, is shown to earn more."
    if page := data.log.best_page:
        items = ", ".join([*map(words.arm, page[:_LISTED]), *["..."] * (len(page) > _LISTED)])
        return f"Show this page, from the top: {items}. {sure} of the first."
    rates = _rates(data, action, measure)
    why = f"It earns {rates}." if rates else "It earns the most, allowing for when and how often each arm was shown."
    what = f"Show {name}." if action.do == "show" else f"Keep today's split. {name} already has nearly all the traffic."
    return f"{what} {why}" + f" {sure}." * (not data.log.live)


def _gains(data: Study, action: Action, measure: Measure) -> Rows:
    if action.do == "keep" or action.reason or not (gain := action.gain):
        return
    baseline = "an equal split" if data.log.live else "the logged split" if action.over == "split" else "today's split"
    share = f", {words.signed_share(action.gain_share)}" if action.gain_share else ""
    figure = f"{measure.change(gain, with_noun=True)} in {span(data, action.horizon)}{share} over {baseline}"
    if action.do != "wait":
        remarks = ["A lead this thin may fade."] if (gain.low or 0) < 0 else []
        if action.gain_of_one_arm:
            remarks.append(f"One arm for all would gain {measure.change(action.gain_of_one_arm)}.")
        yield "Gain", figure + measure.worth(gain) + (f". {' '.join(remarks)}" if remarks else "")
    else:
        risk = f". It may lose up to {measure.priced(action.risk)} against the true winner" if action.risk else ""
        yield "Show now", figure + risk


def _lift(action: Action) -> Rows:
    if action.control and (lift := action.lift) and not (action.do == "wait" and action.reason):
        yield "Lift", f"{words.lift(lift, lopsided=True)} over {words.arm(action.control)}, in this log"


def _days(data: Study, action: Action) -> Rows:
    traffic = data.forecast and data.forecast.traffic
    if action.varies_by_day:
        yield "By day", "The lead varies from day to day, and these figures allow for that."
    elif action.do in ("show", "show_by_segment") and traffic and action.varies_by_day is None:
        if data.log.traffic < LEAST_DAYS * traffic:
            yield "By day", f"A log of under {LEAST_DAYS} days cannot show if the lead varies by day."
        else:
            yield "By day", "These figures do not allow for a lead that varies from day to day."


def _waiting(data: Study, action: Action) -> Rows:
    if behind := [words.arm(name) for name in action.behind]:
        named = f"{words.listed(behind)} {'are' if behind[1:] else 'is'} clearly behind."
        in_number = f"The {counted(len(behind), 'arm')} far behind. --details has each arm's rate."
        yield "Drop", named if len(named) <= _A_LINE else in_number
    if action.more_traffic is not None:
        more = float(f"{action.more_traffic * data.log.traffic:.2g}")
        amount = f"{span(data, more)} more of a random split"
        hint = "It may be better to accept that risk." if action.risk else "Fewer or bolder arms would be quicker."
        yield "To tell", f"Over {amount}. {hint}" if action.out_of_reach else f"About {amount}, if the lead is real."


def _returning(data: Study, action: Action, measure: Measure) -> Rows:
    if action.reason == "one-visit-ids" and (found := data.log.one_visit_lead):
        arm, rival, (own, theirs) = words.arm(found.arm), words.arm(found.rival), map(measure.rate, found.returning)
        if found.returning[1] > found.returning[0]:
            yield "Returning", f"Among users who return, {rival} leads: {theirs} against {own} for {arm}."
        else:
            yield "Returning", f"Among users who return, it is not clearly ahead: {own} against {theirs} for {rival}."
        yield "To tell", "Check where those ids come from, or keep only logged-in or paying users with --where."


def finding(data: Study, action: Action, measure: Measure, doubts: list[Note], caveats: str) -> Finding:
    if action.by and (found := data.log.segments):
        rows = [*about_segments.arms(found, measure), *_gains(data, action, measure), *_days(data, action)]
        rows += about_segments.caveat(found)
        sentence = f"Show each segment its own arm. The winner differs by {about_segments.columns(action.by)}.{caveats}"
        return Finding(sentence, doubts, [*rows, *about_fraud.line(data, measure)], label="These arms")
    rows = [*_gains(data, action, measure), *_lift(action), *_days(data, action), *_waiting(data, action)]
    rows += [*_returning(data, action, measure), *about_fraud.line(data, measure), *about_segments.line(data)]
    return Finding(_sentence(data, action, measure) + caveats * (action.do == "show"), doubts, rows, label="These arms")


def in_brief(action: Action, measure: Measure) -> tuple[str, str]:
    """For a table of groups: what to do, and the gain of showing a sure winner or of running a policy."""
    if action.do == "show" and action.arm is not None and action.gain:
        return f"show {words.name(action.arm)}", measure.change(action.gain)
    if action.policy and action.gain:
        return f"run {names.with_additions(action.policy)}", measure.change(action.gain)
    if action.do == "wait" and action.arm is not None:
        return f"wait; {words.name(action.arm)} leads", words.NONE
    if action.reason == "settled" and action.arm is not None:
        return f"keep {words.name(action.arm)}", words.NONE
    return {"keep": "keep the split"}.get(action.do, action.do), words.NONE
