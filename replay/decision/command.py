"""The `replay allocate` command that runs the advised policy on live traffic, made from a study's records alone."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from adapters import limits
from replay.errors import UsageError
from replay.options import OPTIONS, command_line
from replay.policies.defences import WRAPPERS
from replay.policies.rule import Setting
from replay.policies.spec import PolicySpec, parse_policies
from replay.records.findings import Study

_PASSED_ON = [
    name for name, option in OPTIONS.items() if (option.needs_log or name == "traffic") and option.is_for("allocate")
]
"""The options that say how to read the log, which `allocate` must read in the same way."""


def built_in(text: str) -> PolicySpec | None:
    """The policy of this name, unless it is a user's class. A user's file is not executed."""
    with suppress(UsageError):
        return None if ".py:" in text else parse_policies([text])[0]
    return None


def _policy_options(text: str, study: Study, horizon: int) -> dict[str, Any] | str:
    """The options with which `allocate` plays this policy as the study did, or why it cannot.

    A policy keeps the base rate and the horizon that it was given here, if it uses them. A user's file is not executed,
    so its class is known to learn from counts only if it has a defence that no other class can take.
    """
    own_class = "To run your own class with allocate, keep it in a file and give it probabilities() and learn()."
    if ".py:" in text:
        return {"policies": text} if any(f"{wrapper.name}=" in text for wrapper in WRAPPERS) else own_class
    if not (policy := built_in(text)):  # a class that was passed from Python
        return own_class
    if policy.policy.contextual:
        return "That policy cannot be run from here. It chooses for each user, which only your own code can serve."
    if policy.why_no_split:
        return policy.why_no_split
    log = study.log
    base_rate = max(sum((arm.rows or 0) * (arm.rate or 0) for arm in log.arms), 0.5) / (log.rows or 1)
    if policy.derives_base_rate and not log.reward_range:  # amounts get their scale from the live log
        text = policy.text_with({"base_rate": f"{base_rate:.3g}"})
    a_day = ((found := study.by_period or study.forecast) and found.traffic) or horizon
    setting = Setting([arm.name for arm in log.arms], horizon, base_rate, rounds_a_day=a_day)
    return {"policies": text, "horizon": horizon} if policy.needs_horizon(setting) else {"policies": text}


def _as_argument(path: str) -> str:
    """Standard input and pipes cannot be read again, so they stand as LOG, as a table from Python does."""
    if path == "-" or (path.startswith(("/dev/", "/proc/self/")) and not path.startswith("/dev/shm/")):
        return "LOG"
    return f"./{path}" if path.startswith("-") else path


def allocate_command(study: Study, policy: str, by: Sequence[str] = ()) -> list[str] | str | None:
    """The command's words, or why `allocate` would refuse it. Live arms, and one group of several, have neither.

    Its cadence is the one that was typed, or else exactly the forecast's: in rows, unless it went by the log's dates.
    """
    typed, log, forecast = study.header.options, study.log, study.by_period or study.forecast
    if "by" in typed or not (forecast and forecast.update_every):
        return None
    if isinstance(options := _policy_options(policy, study, forecast.rounds), str):
        return options
    if log.thinned:
        return f"To run it, give allocate -p {policy} a log of every impression. This one is thinned."
    groups = len(log.segments.values) if by and log.segments else 1
    if (log.rows or 0) / forecast.update_every * len(log.arms) * groups > 0.9 * limits.PERIOD_CELLS:
        return f"To run it on a log this long, give allocate -p {policy} a longer --update-every."
    options |= {"logs": list(map(_as_argument, typed["logs"]))}
    options |= {
        "update_every": typed.get("update_every")
        or (study.by_period.cadence if study.by_period else forecast.update_every)
    }
    options |= {name: typed[name] for name in _PASSED_ON if name in typed}
    options |= {"by": ",".join(by)} if by else {}
    if log.fraud and (log.fraud.users or log.fraud.sources or log.fraud.bursts):
        options["flag_suspects"] = True
    words = command_line("allocate", options | ({"weight": "none"} if log.thinned is False else {}))
    words[words.index("--policy")] = "-p"
    return words
