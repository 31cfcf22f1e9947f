"""The ledger of `replay inspect`: from the rows in the file to impressions and clicks."""

from collections.abc import Iterator

from replay.records.findings import Inspection
from replay.report import words
from replay.report.blocks import Table
from replay.report.measure import Measure


def ledger(data: Inspection) -> Iterator[Table]:
    if (found := data.inspection.ledger) is None:
        return
    counts = found.impressions_in_file is not None

    def line(label: str, rows: int | None, *others: float | None, sign: int = 1) -> list[str]:
        return [label, *("" if n is None else f"{sign * round(n):,}" for n in ((rows, *others) if counts else (rows,)))]

    lines = [line("In the file", found.rows_in_file, found.impressions_in_file, found.clicks_in_file)]
    lines += [line(f"less {s.reason}", s.rows, s.impressions, s.clicks, sign=-1) for s in found.steps]
    lines.append(line("Kept" if counts else "Impressions", found.rows_kept, found.impressions, found.clicks))
    if not counts and not Measure.of(data).column:
        lines.append(["Clicks", words.count(found.clicks)])
    said = [f"{found.flagged_clicks:,} of the clicks are flagged."] if found.flagged_clicks else []
    if found.weighted_impressions:
        said.append(f"With their weights, the rows stand for {found.weighted_impressions:,} impressions.")
    if found.first_time and found.last_time:
        first, last = (time.replace("T", " ").removesuffix("Z") for time in (found.first_time, found.last_time))
        if first.endswith(" 00:00:00") and last.endswith(" 00:00:00"):
            first, last = first[:10], last[:10]
        traffic = f": {words.count(found.impressions_a_day)} impressions a day" if found.impressions_a_day else ""
        said.append(f"From {first} to {last} UTC{traffic}.")
    yield Table("Ledger", ["", "Rows", "Impressions", "Clicks"][: 4 if counts else 2], lines, " ".join(said))
