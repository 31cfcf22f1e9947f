"""The answer of `replay pick`, in impressions, days and clicks. Every sentence is read from one `Answer`."""

from collections.abc import Iterator

from adapters import Note
from replay.decision.answer import FAR, Action, Answer, answer, is_ab_test
from replay.records.base import Range
from replay.records.findings import Study
from replay.records.verdict import Deploy
from replay.report import about_threats, cautions, words
from replay.report.about_forecast import deployment, length
from replay.report.blocks import Block, Command, Finding, Text
from replay.report.measure import Measure

Rows = Iterator[tuple[str, str]]

_SLOTS_LISTED = 5
_CHECKS = {
    "agrees": "A replay of the log's own rows agrees.",
    "too_weak": "A replay of the log is too weak to confirm or refute it.",
}


def _few_clicks(data: Study) -> bool:
    return any(note.code == "few-clicks" for note in data.warnings)


def _best_arm(data: Study, found: Answer, measure: Measure) -> Iterator[str]:
    if not (best := found.best):
        if data.forecast and data.forecast.check:
            yield f"No arm can be called the best. {data.forecast.check}"
        return
    if (page := data.log.best_page) and found.action is not Action.CANNOT_TELL:
        items = [*map(words.arm, page[:_SLOTS_LISTED]), *["..."] * (len(page) > _SLOTS_LISTED)]
        first = (
            f"{words.chance(best.chance).capitalize()} sure of the first" if best.is_sure else "The order is not sure"
        )
        yield f"Best page, from the top: {', '.join(items)}. {first}."
        return
    name, rates = words.arm(best.arm.name), measure.rate(best.arm.rate)
    if best.rival and best.rival.range.value <= best.arm.range.value:
        rates += f" against {measure.rate(best.rival.rate)} for {words.arm(best.rival.name)}"
    elif best.rival:
        rates = "allowing for when and how often each was shown"
    if found.action is Action.CANNOT_TELL:
        if best.rival and best.rival.range.value < best.arm.range.value and not _few_clicks(data):
            yield f"Ahead so far, perhaps by luck: {name}, {rates}."
    elif best.is_sure:
        yield f"Best arm: {name}, {rates}." + f" {words.chance(best.chance).capitalize()} sure." * (not data.log.live)
    else:
        odds = f" ({words.chance(best.chance)} likely)" if best.chance < 0.95 else ""
        yield f"The best arm is still open: {name} leads{odds}, {rates}."


def _setting(data: Study, deploy: Deploy | None) -> str:
    if data.forecast and (deploy is None or deploy.basis == "forecast"):
        return length(data) if "update_every" in data.header.options else deployment(data)
    return f"{deploy.horizon if deploy else data.rounds:,} {words.unit(data)}"


def _baseline(data: Study) -> str:
    return "an equal split" if data.log.live else "the logged split"


def one_slot(warnings: list[Note]) -> str:
    is_ranked = any(note.code == "ranked-list" for note in warnings)
    return " The gain assumes one slot, and this log seems to have several." if is_ranked else ""


def _winner(data: Study, found: Answer) -> str:
    assert found.best is not None
    return "the best page" if data.log.best_page else words.arm(found.best.arm.name)


def _headline(data: Study, found: Answer, measure: Measure) -> str:
    setting = _setting(data, found.deploy)
    if found.action is Action.CANNOT_TELL:
        clicks = (
            f": its {measure.amount(data.log.clicks)} are too few" if _few_clicks(data) and not measure.column else ""
        )
        return f"This log cannot tell what to run{clicks}."
    if found.action is Action.KEEP:
        return f"No policy that was tried is shown to beat {_baseline(data)} in {setting}."
    if found.action is Action.SHOW_BEST:
        text = f"Just show {_winner(data, found)} for {length(data)}. It needs no bandit."
    elif found.action is Action.AB_TEST:
        text = f"An A/B test and then its winner does about as well as any bandit in {setting}."
    else:
        text = f"Run {found.policy} for {setting}."
    return text + one_slot(data.warnings)


def _test(data: Study) -> str:
    """The A/B test that a bandit is held against takes a fifth of the horizon."""
    forecast = data.forecast
    if not (forecast and forecast.traffic):
        return "an A/B test"
    span = words.days(forecast.rounds / forecast.traffic / 5).rstrip("s").replace(" ", "-")
    return f"{'an' if span.startswith(('8', '11-', '18-')) else 'a'} {span} A/B test"


def figures(deploy: Deploy, measure: Measure, baseline: str, test: str = "an A/B test") -> Rows:
    """What the policy gains."""
    share = f", {words.signed_share(deploy.gain_share)}" if deploy.gain_share else ""
    yield "Gain", f"{measure.gain(deploy.gain)}{share} over {baseline}"
    over = None if is_ab_test(deploy.policy) else deploy.over_ab_test
    if deploy.gain_if_fading:
        yield "If gaps fade", f"{measure.change(deploy.gain_if_fading)}; early leads often shrink"
    if over:
        yield "Against a test", f"{measure.change(over)} over {test} and its winner"
    yield from measure.worth({"": deploy.gain, " if gaps fade": deploy.gain_if_fading, " over the test": over})


def close_second(deploy: Deploy) -> Rows:
    if deploy.runner_up and deploy.hardly_matters:
        yield "Close second", f"{deploy.runner_up} does as well, to within 1% of the clicks"
    elif deploy.runner_up and not deploy.clear:
        yield "Close second", f"{deploy.runner_up} may do as well"


def _grounds(data: Study, deploy: Deploy, measure: Measure) -> Rows:
    forecast = data.forecast
    if forecast and deploy.basis == "forecast":
        if forecast.reliable is False:
            yield "Not reliable", "The forecast assumes steady arms, and these are not."
        elif forecast.check:
            yield "Checked", _CHECKS.get(deploy.check or "", forecast.check)
    elif data.verdict and not data.log.live:
        rate = measure.rate_range(data.verdict.clean.ctr[deploy.policy])
        missing = forecast and forecast.left_out and data.policies - {result.policy for result in forecast.results}
        why = f" The forecast leaves out {forecast.left_out[0]}." if forecast and missing else ""
        yield "Not a forecast", f"A replay of the log's own rows, with a {measure.rate_name} of {rate}.{why}"


def _cannot_tell(data: Study, found: Answer, measure: Measure) -> Rows:
    if found.at_stake:
        worth = measure.or_money(found.at_stake)
        span = length(data) if found.deploy and found.deploy.basis == "forecast" else _setting(data, found.deploy)
        yield "At stake", f"Up to {measure.amount(found.at_stake)}{worth} in {span}"
    if found.more_traffic is None:
        return
    more, traffic = min(found.more_traffic, FAR) * words.traffic(data.log), data.forecast and data.forecast.traffic
    amount = f"{words.about(more, 2)} more {words.unit(data)}"
    amount = f"{words.days(more / traffic)} more ({amount.replace(' more', '')})" if traffic else amount
    yield "To tell", f"Over {amount}" if found.more_traffic > FAR else f"About {amount}, if the gaps seen are real"


def _rows(data: Study, found: Answer, measure: Measure) -> Rows:
    deploy, alone = found.deploy, found.best.gain if found.best else None
    if found.action is Action.CANNOT_TELL or deploy is None:
        yield from _cannot_tell(data, found, measure)
        return
    if found.action is Action.SHOW_BEST and alone:
        yield "Gain", f"{measure.gain(alone)} over the logged split, if rates hold"
        yield from measure.worth({"": alone})
        if deploy.basis != "forecast" or deploy.policy.startswith("fixed"):
            return
        yield "A bandit", f"{measure.change(deploy.gain)} at best ({deploy.policy}), as it has to learn"
        if deploy.over_ab_test and not is_ab_test(deploy.policy) and deploy.over_ab_test.value > 0:
            yield "For new arms", f"It would add {measure.amount(deploy.over_ab_test.mean)} to an A/B test"
        return
    if found.action is not Action.RUN:
        yield "Best tried", deploy.policy
    yield from figures(deploy, measure, _baseline(data), _test(data))
    yield from close_second(deploy) if found.action is Action.RUN else ()
    if alone and found.best and found.best.is_sure and deploy.basis == "forecast":
        yield (
            "That page" if data.log.best_page else "Best arm alone",
            f"{measure.change(Range(alone.mean))} if it stays best; a policy starts from scratch",
        )
    yield from _grounds(data, deploy, measure)


def doubts(data: Study, found: Answer) -> list[Note]:
    """The warnings that bear on the answer, but for those that it has put in its own words."""
    said = {"forecast-unreliable", "few-clicks"}
    on_replay = found.action is not Action.CANNOT_TELL and found.deploy is not None and found.deploy.basis == "replay"
    return [note for note in cautions.bearing(data.warnings, on_replay=on_replay) if note.code not in said]


def blocks(data: Study) -> Iterator[Block]:
    found, measure = answer(data), Measure.of(data)
    yield from map(Text, _best_arm(data, found, measure))
    yield Finding(
        [_headline(data, found, measure)], doubts(data, found), list(_rows(data, found, measure)), is_answer=True
    )
    yield from about_threats.of_answer(data, found)


def next_step(data: Study) -> Iterator[Block]:
    found = answer(data)
    if found.action is Action.RUN and not data.log.live:
        from replay.decision.next_step import allocate_command

        if command := allocate_command(data):
            yield Command("Next", command)
    elif found.action is Action.SHOW_BEST and found.best:
        yield Text(f"Next: send the traffic to {_winner(data, found)}, and watch that its rate holds.")
    elif found.action is Action.AB_TEST:
        yield Text("Next: split the first fifth of the traffic equally, then show the winner.")
    elif found.action is Action.KEEP:
        yield Text(
            "Next: try a longer --horizon, or other policies with -p."
            if not data.log.live
            else "Next: try more --rounds or --runs."
        )
    elif found.action is Action.CANNOT_TELL:
        hopeless = (found.more_traffic or 0) > FAR
        yield Text(f"Next: {'try fewer or bolder arms, or ' * hopeless}log more traffic at random and ask again.")
