"""Policies in words, for readers who will not type them."""

import re

from adapters.durations import parse_duration
from replay import words

_AGAINST_BOTS = {"cap", "per_user", "trusted", "screen"}
_TITLES = {
    "ab-test": "an A/B test",
    "aae": "arm elimination",
    "barbar": "the paper's BARBAR",
    "barbar-ctr": "BARBAR for click rates",
    "cbarbar": "CBARBAR",
    "cw-oful": "CW-OFUL",
    "epsilon-greedy": "epsilon-greedy",
    "exp3": "Exp3",
    "fixed": "one fixed arm",
    "given": "your scored policy",
    "growthbook": "GrowthBook's bandit",
    "kl-ucb": "KL-UCB",
    "linucb": "LinUCB",
    "thompson": "Thompson sampling",
    "thompson-stratified": "Thompson sampling by period",
    "tsallis-ctr": "Tsallis-INF for click rates",
    "tsallis-inf": "Tsallis-INF",
    "ucb1": "UCB1",
    "uniform": "an equal split",
}


def title(policy: str) -> str:
    """With its parameters in brackets. A policy that has no other name keeps the one that was typed."""
    name, _, parameters = policy.partition(":")
    if name not in _TITLES:
        return words.name(policy)
    return _TITLES[name] + (f" ({words.name(parameters)})" if parameters else "")


def parameters(policy: str) -> dict[str, str]:
    return dict(re.findall(r"[:,]\s*(\w+)=([^,]*)", policy))


def has_defences(advised: str, plain: str) -> bool:
    """Whether anything but a prior was added to the plain policy."""
    return bool(parameters(advised).keys() - parameters(plain).keys() - {"prior"})


def with_additions(policy: str) -> str:
    """Thompson sampling with a prior for new arms, a half-life of 7 days and defences against bots."""
    name, given = policy.partition(":")[0], parameters(policy)
    if name not in _TITLES or not given or given.keys() - {"prior", "half_life", *_AGAINST_BOTS}:
        return title(policy)
    half_life = parse_duration(given.get("half_life", ""))
    parts = ["a prior for new arms"] * ("prior" in given)
    parts += [f"a half-life of {half_life.words}" if half_life else "forgetting"] * ("half_life" in given)
    parts += ["defences against bots"] * bool(given.keys() & _AGAINST_BOTS)
    return f"{title(name)} with {words.listed(parts)}"


def two_lines(text: str) -> tuple[str, ...]:
    """For a column's heading: broken at the space that leaves it narrowest."""
    breaks = [(text[:place], text[place + 1 :]) for place, letter in enumerate(text) if letter == " "]
    return min(breaks, key=lambda lines: max(map(len, lines)), default=(text,))
