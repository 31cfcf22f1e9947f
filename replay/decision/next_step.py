"""The command that runs the advised policy on live traffic, made from a study's records alone."""

import shlex
from dataclasses import replace

import numpy as np

from adapters.durations import DAY
from adapters.errors import printable
from replay.errors import UsageError
from replay.kernels.draws import RunStreams
from replay.options import OPTIONS, flag
from replay.policies.defences import DEFENCES
from replay.policies.defences.base import Wrapper
from replay.policies.rule import Counts, Now, Setting, without_warnings
from replay.policies.spec import PolicySpec, parse_policies
from replay.records.findings import Study

_PASSED_ON = [
    name
    for name, option in OPTIONS.items()
    if (option.needs_log or name == "traffic") and "allocate" in (option.commands or option.group.commands)
]


@without_warnings
def _needs_horizon(policy: PolicySpec, setting: Setting) -> bool:
    """Whether the policy's rule depends on the horizon.

    The rule is started with a horizon of None and takes one step, which raises a TypeError if it uses the value.
    Periods of one day need no horizon, since `allocate` compares days by default.
    """
    period = setting.period_length if setting.period_length == setting.rounds_a_day else None
    unknown, ones = replace(setting, rounds=None, period=period), np.ones((1, len(setting.arms)))  # type: ignore[arg-type]
    try:
        rule = policy.start(unknown, Now(1, len(setting.arms)), RunStreams(np.zeros(1, np.uint64)))
        rule.learn(Counts(ones, ones, ones, rule.probabilities(), np.zeros((1, 1))))
    except TypeError:
        return True
    return False


def _base_rate(study: Study) -> float:
    """The arms' rates are used, and not the clicks, since they allow for the weights of a thinned log."""
    clicks = sum((arm.rows or 0) * (arm.rate or 0) for arm in study.log.arms)
    return max(clicks, 0.5) / (study.log.rows or 1)


def _policy_arguments(text: str, study: Study, horizon: int) -> list[str] | None:
    """The arguments that give `allocate` this policy, or None if it cannot run it.

    A user's file is not executed to find out whether its class learns from counts. That is known only if it has a
    defence that wraps a rule, since no other class can take one.
    """
    if ".py:" in text:
        wrapped = any(f"{name}=" in text for name, kind in DEFENCES.items() if issubclass(kind, Wrapper))
        return ["-p", text] if wrapped else None
    try:
        (policy,) = parse_policies([text])
    except UsageError:  # a class that was passed from Python
        return None
    if policy.policy.rule is None or any(each.chance < 1 for each in policy.filters):
        return None
    if "base_rate" in policy.values and not policy.values["base_rate"]:
        text += f"{',' if '=' in text else ':'}base_rate={_base_rate(study):.3g}"
    a_day = (study.forecast and study.forecast.traffic) or horizon
    setting = Setting([arm.name for arm in study.log.arms], horizon, _base_rate(study), rounds_a_day=a_day)
    return ["-p", text, *(["--horizon", str(horizon)] if _needs_horizon(policy, setting) else [])]


def _cadence(study: Study) -> str:
    """As it was typed, or else the forecast's, in whole units of time if the traffic has a clock."""
    if typed := study.header.options.get("update_every"):
        return str(typed)
    forecast = study.forecast
    if not (forecast and forecast.update_every):
        return "1d"
    if not forecast.traffic:
        return str(forecast.update_every)
    seconds = forecast.update_every / forecast.traffic * DAY
    unit, size = next((pair for pair in (("d", DAY), ("h", 3600), ("m", 60)) if seconds >= 0.99 * pair[1]), ("s", 1))
    return f"{max(round(seconds / size), 1)}{unit}"


def allocate_command(study: Study) -> str | None:
    """None where `replay allocate` could not do what was evaluated: live arms, one group of several, a thinned log,
    or a policy that is not stated on counts."""
    verdict, options = study.verdict, study.header.options
    if not (verdict and verdict.deploy) or study.log.live or "by" in options or options.get("weight", "none") != "none":
        return None
    advised = verdict.defended or verdict.deploy
    if (policy := _policy_arguments(advised.policy, study, verdict.deploy.horizon)) is None:
        return None
    words = ["replay", "allocate", *(options["logs"] or ["LOG"]), *policy, "--update-every", _cadence(study)]
    for name in filter(options.__contains__, _PASSED_ON):
        value = options[name]
        if value is True or name == "reward_range":
            words += [flag(name), *([] if value is True else map(str, value))]
        else:
            words += [word for item in (value if isinstance(value, list) else [value]) for word in (flag(name), item)]
    return printable(shlex.join(map(str, words)))
