"""The part of a report that shows a ranked list's position effects and its best page."""

from collections.abc import Iterator

from replay.records.findings import Inspection, Study
from replay.report.blocks import Table


def effects(data: Study | Inspection) -> Iterator[Table]:
    if not (data.log.positions and data.log.best_page):
        return
    rows = [
        [slot.name, f"{slot.effect:.2f}" + f" ({slot.low:.2f}-{slot.high:.2f})" * (slot.low < slot.high), item]
        for slot, item in zip(data.log.positions, data.log.best_page, strict=True)
    ]
    note = (
        "An item is clicked at its appeal times its position's effect. So an arm's rate is its appeal: its rate in the "
        "first position, wherever it was shown. A round is a page, and a policy's rate is that of a whole page."
    )
    yield Table("Positions", ["Position", "Effect (95%)", "On the best page"], rows, note, words=(0, 2))
