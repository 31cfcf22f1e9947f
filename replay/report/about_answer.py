"""The answer of `replay pick`, in impressions, days and clicks. It words `verdict.answer`, and adds the figures."""

from collections.abc import Iterator

from adapters import Note
from replay import words
from replay.records.base import Range
from replay.records.findings import Study
from replay.records.verdict import SURE, Answer, Deploy
from replay.records.warnings import doubts, kind_of
from replay.report import about_threats
from replay.report.about_forecast import deployment, length
from replay.report.blocks import Block, Command, Finding, Text
from replay.report.measure import Measure

Rows = Iterator[tuple[str, str]]

_SLOTS_LISTED = 5
_CHECKS = {
    "agrees": "A replay of the log's own rows agrees.",
    "too_weak": "A replay of the log is too weak to confirm or refute it.",
}
AB_TEST = "An A/B test and then its winner does about as well as any bandit in {}."


def _best_arm(data: Study, answer: Answer, measure: Measure) -> Iterator[str]:
    if not (best := answer.best):
        if data.forecast and data.forecast.check:
            yield f"No arm can be called the best. {data.forecast.check}"
        return
    sure = f"{words.chance(best.chance).capitalize()} sure"
    if (page := data.log.best_page) and answer.do != "wait":
        items = ", ".join([*map(words.arm, page[:_SLOTS_LISTED]), *["..."] * (len(page) > _SLOTS_LISTED)])
        order = f"{sure} of the first" if best.is_sure else "The order is not sure"
        yield f"Best page, from the top: {items}. {order}."
        return
    rate = {arm.name: arm.range.value for arm in data.log.arms}
    name, rates, lead = words.arm(best.arm), measure.rate(rate[best.arm]), 0.0
    if best.rival is not None:
        lead = rate[best.arm] - rate[best.rival]
        rates = f"{rates} against {measure.rate(rate[best.rival])} for {words.arm(best.rival)}"
    rates = "allowing for when and how often each was shown" if lead < 0 else rates
    if answer.do == "wait":
        yield from [f"Ahead so far, perhaps by luck: {name}, {rates}."] if lead > 0 and data.too_few != "clicks" else []
    elif best.is_sure:
        yield f"Best arm: {name}, {rates}." + f" {sure}." * (not data.log.live)
    else:
        odds = f" ({words.chance(best.chance)} likely)" if best.chance < SURE else ""
        yield f"The best arm is still open: {name} leads{odds}, {rates}."


def _setting(data: Study) -> str:
    if data.forecast and (data.deploy is None or data.deploy.on_forecast):
        return length(data, data.forecast) if "update_every" in data.header.options else deployment(data)
    return f"{data.rounds:,} {data.log.unit}"


def _baseline(data: Study) -> str:
    return "an equal split" if data.log.live else "the logged split"


def _winner(data: Study, answer: Answer) -> str:
    return "the best page" if data.log.best_page or not answer.best else words.arm(answer.best.arm)


def caveats(warnings: list[Note]) -> str:
    return "".join(dict.fromkeys(f" {caveat}" for warning in warnings if (caveat := kind_of(warning).caveat)))


def _headline(data: Study, answer: Answer, measure: Measure) -> str:
    if answer.do == "wait":
        why = f": its {measure.amount(data.log.clicks)} are too few" * (data.too_few == "clicks" and not measure.column)
        return f"This log cannot tell what to run{why}."
    if answer.do == "keep":
        return f"No policy that was tried is shown to beat {_baseline(data)} in {_setting(data)}."
    text = AB_TEST.format(_setting(data)) if answer.do == "ab_test" else f"Run {answer.policy} for {_setting(data)}."
    if answer.do == "show" and data.forecast:
        text = f"Just show {_winner(data, answer)} for {length(data, data.forecast)}. It needs no bandit."
    return text + caveats(data.warnings)


def _test(data: Study) -> str:
    """The A/B test that a bandit is held against takes a fifth of the horizon."""
    if not ((forecast := data.forecast) and forecast.traffic):
        return "an A/B test"
    span = words.days(forecast.rounds / forecast.traffic / 5).rstrip("s").replace(" ", "-")
    return f"{'an' if span.startswith(('8', '11-', '18-')) else 'a'} {span} A/B test"


def figures(deploy: Deploy, answer: Answer, measure: Measure, baseline: str, test: str) -> Rows:
    """What the best policy gains."""
    if answer.do != "run":
        yield "Best tried", deploy.policy
    share = f", {words.signed_share(deploy.gain_share)}" if deploy.gain_share else ""
    yield "Gain", f"{measure.change(deploy.gain, with_noun=True)}{share} over {baseline}"
    if deploy.gain_if_fading:
        yield "If gaps fade", f"{measure.change(deploy.gain_if_fading)}; early leads often shrink"
    if over := None if deploy.is_ab_test else deploy.over_ab_test:
        yield "Against a test", f"{measure.change(over)} over {test} and its winner"
    yield from measure.worth({"": deploy.gain, " if gaps fade": deploy.gain_if_fading, " over the test": over})
    if answer.do == "run" and deploy.runner_up and (deploy.hardly_matters or not deploy.clear):
        how = "does as well, to within 1% of the clicks" if deploy.hardly_matters else "may do as well"
        yield "Close second", f"{deploy.runner_up} {how}"


def _grounds(data: Study, deploy: Deploy, measure: Measure) -> Rows:
    if (forecast := data.forecast) and deploy.on_forecast:
        if forecast.reliable is False:
            yield "Not reliable", "The forecast assumes steady arms, and these are not."
        elif forecast.check:
            yield "Checked", _CHECKS.get(deploy.check or "", forecast.check)
    elif data.verdict and not data.log.live:
        rate = measure.rate_range(data.verdict.clean.ctr[deploy.policy])
        missing = forecast and forecast.left_out and data.policies - {result.policy for result in forecast.results}
        why = f" The forecast leaves out {forecast.left_out[0]}." if forecast and missing else ""
        yield "Not a forecast", f"A replay of the log's own rows, with a {measure.rate_name} of {rate}.{why}"


def _waiting(data: Study, answer: Answer, measure: Measure) -> Rows:
    forecast, unit = data.forecast, data.log.unit
    if answer.at_stake:
        span = length(data, forecast) if forecast and data.deploy and data.deploy.on_forecast else _setting(data)
        yield "At stake", f"Up to {measure.priced(answer.at_stake)} in {span}"
    if answer.more_traffic is not None:
        amount = f"{words.about(more := answer.more_traffic * data.log.traffic, 2)} more {unit}"
        if forecast and forecast.traffic:
            amount = f"{words.days(more / forecast.traffic)} more ({words.about(more, 2)} {unit})"
        yield "To tell", f"Over {amount}" if answer.out_of_reach else f"About {amount}, if the gaps seen are real"


def _rows(data: Study, answer: Answer, measure: Measure) -> Rows:
    deploy, alone = data.deploy, answer.best.gain if answer.best and answer.best.is_sure else None
    if answer.do == "wait" or deploy is None:
        yield from _waiting(data, answer, measure)
    elif answer.do == "show" and alone:
        yield "Gain", f"{measure.change(alone, with_noun=True)} over the logged split, if rates hold"
        yield from measure.worth({"": alone})
        if deploy.on_forecast and not deploy.policy.startswith("fixed"):
            yield "A bandit", f"{measure.change(deploy.gain)} at best ({deploy.policy}), as it has to learn"
            if deploy.over_ab_test and not deploy.is_ab_test and deploy.over_ab_test.value > 0:
                yield "For new arms", f"It would add {measure.amount(deploy.over_ab_test.mean)} to an A/B test"
    else:
        yield from figures(deploy, answer, measure, _baseline(data), _test(data))
        if alone and deploy.on_forecast:
            label = "That page" if data.log.best_page else "Best arm alone"
            yield label, f"{measure.change(Range(alone.mean))} if it stays best; a policy starts from scratch"
        yield from _grounds(data, deploy, measure)


def blocks(data: Study, answer: Answer, measure: Measure) -> Iterator[Block]:
    on_replay = answer.do != "wait" and data.deploy is not None and not data.deploy.on_forecast
    beside = [warning for warning in doubts(data.warnings, on_replay=on_replay) if not kind_of(warning).in_answer]
    yield from map(Text, _best_arm(data, answer, measure))
    yield Finding(_headline(data, answer, measure), beside, list(_rows(data, answer, measure)), is_answer=True)
    if answer.do == "show":
        yield Text("Bots cannot steer a fixed arm. `replay fraud` says what they do to a bandit.")
    elif answer.do == "ab_test":
        yield Text("Bots that strike during a test can choose its winner. `replay fraud` says how.")
    elif answer.do == "run" and data.deploy:
        yield about_threats.of_answer(data, data.deploy, answer, measure)


def next_step(data: Study, answer: Answer) -> list[Block]:
    if answer.do == "run":
        return [Command("Next", words.shell(answer.command))] if answer.command else []
    step = {
        "show": f"send the traffic to {_winner(data, answer)}, and watch that its rate holds",
        "ab_test": "split the first fifth of the traffic equally, then show the winner",
        "keep": "try more --rounds or --runs" if data.log.live else "try a longer --horizon, or other policies with -p",
        "wait": f"{'try fewer or bolder arms, or ' * answer.out_of_reach}log more traffic at random and ask again",
    }
    return [Text(f"Next: {step[answer.do]}.")]
