"""The outcome of the replay's tests, for its own rounds, in plain sentences."""

from replay import words
from replay.engine.plan import Cell
from replay.records.log import LogSummary
from replay.records.verdict import FAR, Contest, Verdict
from replay.runs.outcome import Outcome


def _roughly(amount: float) -> str:
    return words.about(amount, 2) if amount >= 1 else f"{amount:.2g}"


def _amount(amount: float, log: LogSummary) -> str:
    low, high = log.reward_range or (0, 1)
    return f"{_roughly(amount * (high - low))} {'in reward' if log.reward_range else 'clicks'}"


def _tie(contest: Contest, log: LogSummary) -> str:
    rows, many = log.rows, len(contest.tied) > 4
    tied = words.listed([*contest.tied[:3], f"{len(contest.tied) - 3} more"] if many else contest.tied)
    text = f"{'this log' if rows else 'these runs'} cannot tell {tied} apart"
    if contest.at_stake == 0:
        return f"{tied} earn exactly the same"
    if contest.at_stake is not None:
        text += f": {contest.leader} leads, and the wrong one would cost at most {_amount(contest.at_stake, log)}"
    needed = contest.rows_to_settle
    if rows is None:
        return f"{text}, and more --runs may settle it"
    if needed is None or needed > FAR * rows:
        return f"{text}, and separating the top two would take over {_roughly(FAR * rows)} more rows"
    return f"{text}, and about {_roughly(needed)} more rows would separate the top two if their gap is real"


def _robustness(verdict: Verdict, rounds: int, log: LogSummary) -> str:
    if not (found := verdict.robustness):
        if verdict.clean.pick and verdict.under_fraud.pick:
            return "At these budgets, robustness therefore costs nothing on clean traffic."
        return f"{verdict.clean.leader} has the highest estimate both ways, so no price of robustness shows here."
    cost, level = found.clean_cost, words.share(min(found.pays_from / rounds, 1))
    price = "an unknown amount" if cost.low is None else f"at most {_amount(cost.high or 0, log)}"
    price = f"about {_amount(cost.value, log)}" if (cost.low or 0) > 0 else price
    gain = f"it pays from {level} of rounds attacked"
    if not found.clear:
        gain = f"it is ahead from {level} of rounds attacked, though not beyond doubt"
    return (
        f"Choosing {found.policy} over {found.instead_of} costs {price} in {rounds:,} clean rounds; "
        f"of the budgets tried, {gain}."
    )


def sentences(verdict: Verdict, attacked: list[Cell], replayed: Outcome | None, log: LogSummary) -> list[str]:
    clean, fraud = verdict.clean, verdict.under_fraud
    if replayed is None:
        return ["This log cannot tell which policy to deploy: it leaves no rounds to replay."]
    if len(clean.ctr) == 1:
        return [f"{clean.pick} is the only policy named, so nothing was compared. Add others with -p."]
    if replayed.world.too_few():
        return [
            "This log cannot tell which policy to deploy: it holds too few clicks.",
            "Comparisons begin once a run sees some tens of clicks, and close ones need hundreds.",
        ]
    rounds, largest_budget = replayed.rounds, max((cell.budget for cell in attacked), default=0)
    first = f"deploy {clean.pick}: it beats every other policy" if clean.pick else _tie(clean, log)
    verb = "keep" if fraud.pick == clean.pick else "deploy"
    second = f"{verb} {fraud.pick}: its worst case is the best" if fraud.pick else _tie(fraud, log)
    return [
        f"For {rounds:,} rounds of clean traffic, {first}.",
        f"With up to {words.share(min(largest_budget / rounds, 1))} of rounds attacked, {second}.",
        _robustness(verdict, rounds, log),
    ]
