"""`trusted=SHARE|COL`: the policy learns only from visits that bots cannot pass for, such as those of paying users.

A share stands for that part of the honest visits, drawn at random. A column marks the rows, and the policy then learns
at those rows' own rates.
"""

from dataclasses import dataclass, replace

from replay.errors import UsageError
from replay.params import ArmName
from replay.policies.defences.base import Audience, BotVisits, Filter, Visits
from replay.policies.rule import Bools


@dataclass(frozen=True)
class _ShareOrColumn(ArmName):
    required = False

    def parse(self, text: str, where: str) -> float | str:  # type: ignore[override]
        try:
            share = float(text.removesuffix("%") or 0) / (100 if text.endswith("%") else 1)
        except ValueError:
            return text
        if not 0 < share <= 1:
            raise UsageError(f"{where} is {text!r}; give a share above 0 and up to 1, or the column that marks them.")
        return share


class Trusted(Filter):
    name = "trusted"
    param = _ShareOrColumn("the only visits that it learns from: a share of the honest ones, or a column")
    counts_users = hears_attacks = False

    @property
    def column(self) -> str | None:
        return self.value if isinstance(self.value, str) else None

    @property
    def chance(self) -> float:
        return 1.0 if self.column else float(self.value)

    def heard(self, visits: Visits) -> Bools:
        return visits.trusted if self.column else visits.honest

    def honest_share(self, audience: Audience) -> float:
        return audience.trusted if self.column else self.chance

    def bots_heard(self, bots: BotVisits) -> BotVisits:
        return replace(bots, ids=0)
