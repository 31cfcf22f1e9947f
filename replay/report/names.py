"""Policies in words, for readers who will not type them."""

from replay import words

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


def two_lines(text: str) -> tuple[str, ...]:
    """For a column's heading: broken at the space that leaves it narrowest."""
    breaks = [(text[:place], text[place + 1 :]) for place, letter in enumerate(text) if letter == " "]
    return min(breaks, key=lambda lines: max(map(len, lines)), default=(text,))
