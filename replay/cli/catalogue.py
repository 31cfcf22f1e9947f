"""The commands that list what can be named."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from replay.cli import output
from replay.params import Parameter, Span

if TYPE_CHECKING:
    from replay.report.blocks import Block

_FAMILIES = {
    "paper": "From the BARBAR paper",
    "adaptation": "This project's adaptations to click rates",
    "successor": "Other policies made to withstand corruption",
    "baseline": "Baselines",
    "contextual": "With context (--context)",
}


def _print(blocks: Iterable["Block"]) -> None:
    from replay.report import terminal

    output.write(terminal.show(blocks, [], terminal.stdout_console()))


def _parameter(name: str, param: Parameter) -> str:
    if param.default is not None:
        return f"  {name}={param.usual if isinstance(param, Span) else f'{param.default:g}'}: {param.help}"
    return f"  {name}=: {param.help} ({f'default: {param.derived}' if param.derived else 'required'})"


def policies() -> None:
    """List the policies and their parameters."""
    from replay.policies import LINE_UP, POLICIES
    from replay.policies.defences import DEFENCES
    from replay.report.blocks import Table, TableCell, Text

    families: dict[str, list[list[TableCell]]] = {title: [] for title in _FAMILIES.values()}
    for name, policy in POLICIES.items():
        lines = (policy.summary, *(_parameter(*item) for item in policy.params.items()))
        families[_FAMILIES[policy.origin]].append([name + ("*" if name in LINE_UP else ""), lines])
    header = ["Policy", "What it does, and its parameters"]
    tables = [Table(title, header, family, words=(0, 1)) for title, family in families.items()]
    usage = (
        "* Replayed by default. Set parameters as -p epsilon-greedy:epsilon=0.05, or try several as epsilon=0.01/0.1."
    )
    rows = [[f"{name}=", defence.param.help] for name, defence in DEFENCES.items()]
    defences = Table("Defences, for any policy", ["Parameter", "What it sets"], rows, words=(0, 1))
    _print([*tables, defences, Text(f"{usage} A length is rounds, or 6h, 7d. Your own: -p FILE.py:Class.")])


def attacks() -> None:
    """List the attacks, their targets and their timings."""
    from replay.attacks import ATTACKS
    from replay.attacks.spec import TARGETS, TIMINGS
    from replay.report.blocks import Table, Text

    rows = [
        [name + ("*" if attack.sees_choice else ""), attack.rule, attack.stands_for, attack.target or "-"]
        for name, attack in ATTACKS.items()
    ]
    header = ["Attack", "In an attacked round", "Stands for", "Target"]
    _print(
        [
            Table("Attacks", header, rows, "* Sees the choice first: outside BARBAR's guarantee.", words=(0, 1, 2, 3)),
            Table("Timings", ["when=", "Attacks"], list(TIMINGS.items()), words=(0, 1)),
            Text(f"target= is an arm's name, or {', '.join(TARGETS)}. Attacks change what is seen, never the score."),
            Text("Example: replay fraud LOG --attack promote:target=runner-up,when=0.3 --budget 1%"),
        ]
    )
