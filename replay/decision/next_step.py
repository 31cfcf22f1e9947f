"""The `replay allocate` command that runs the advised policy on live traffic, made from a study's records alone."""

from typing import Any

from adapters.durations import DAY
from replay.errors import UsageError
from replay.options import OPTIONS, command_line
from replay.policies.defences import WRAPPERS
from replay.policies.rule import Setting
from replay.policies.spec import parse_policies
from replay.records.findings import Study
from replay.records.log import LogSummary

_PASSED_ON = [
    name for name, option in OPTIONS.items() if (option.needs_log or name == "traffic") and option.is_for("allocate")
]
"""The options that say how to read the log, which `allocate` must read in the same way."""
_UNITS = {"d": DAY, "h": 3600, "m": 60, "s": 1}


def _base_rate(log: LogSummary) -> float:
    """The overall click rate, from the arms' rates, which allow for a thinned log's weights as the clicks do not."""
    return max(sum((arm.rows or 0) * (arm.rate or 0) for arm in log.arms), 0.5) / (log.rows or 1)


def _policy_options(text: str, study: Study, horizon: int) -> dict[str, Any] | None:
    """The options with which `allocate` plays this policy as the study did. None if it cannot play it.

    A policy keeps the base rate and the horizon that it was given here, if it uses them. A user's file is not executed,
    so its class is known to learn from counts only if it has a defence that no other class can take.
    """
    if ".py:" in text:
        return {"policies": text} if any(f"{wrapper.name}=" in text for wrapper in WRAPPERS) else None
    try:
        (policy,) = parse_policies([text])
    except UsageError:  # a class that was passed from Python
        return None
    if policy.why_no_split:
        return None
    base_rate = _base_rate(study.log)
    if policy.derives_base_rate:
        text = policy.text_with({"base_rate": f"{base_rate:.3g}"})
    a_day = (study.forecast and study.forecast.traffic) or horizon
    setting = Setting([arm.name for arm in study.log.arms], horizon, base_rate, rounds_a_day=a_day)
    return {"policies": text, "horizon": horizon} if policy.needs_horizon(setting) else {"policies": text}


def _cadence(study: Study) -> str:
    """The forecast's time between updates: in whole units of time, or in rows if the traffic has no clock."""
    forecast = study.forecast
    if not (forecast and forecast.update_every):
        return "1d"
    if not forecast.traffic:
        return str(forecast.update_every)
    seconds = forecast.update_every / forecast.traffic * DAY
    unit = next((unit for unit, size in _UNITS.items() if seconds >= 0.99 * size), "s")
    return f"{max(round(seconds / _UNITS[unit]), 1)}{unit}"


def allocate_command(study: Study, policy: str, horizon: int) -> list[str] | None:
    """The command's words. There is none for live arms, for one group of several, or for a thinned log."""
    typed = study.header.options
    if study.log.live or "by" in typed or typed.get("weight", "none") != "none":
        return None
    if (options := _policy_options(policy, study, horizon)) is None:
        return None
    options |= {"logs": typed["logs"], "update_every": typed.get("update_every") or _cadence(study)}
    words = command_line("allocate", options | {name: typed[name] for name in _PASSED_ON if name in typed})
    words[words.index("--policy")] = "-p"
    return words
