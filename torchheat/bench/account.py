"""What a fit says the bench was, as plain items and in words."""

from typing import Any

from torchheat.bench.flaws.base import Numbers, Values
from torchheat.bench.model import Bench


def account(
    bench: Bench, values: Values, sds: Values
) -> tuple[tuple[dict[str, Any], ...], tuple[str, ...]]:
    """For each record, the items of `fitted` and a sentence."""
    host = [{name: part.cpu().numpy() for name, part in each.items()} for each in (values, sds)]
    rows = [
        described(bench, *({name: part[row] for name, part in each.items()} for each in host))
        for row in range(len(next(iter(values.values()))))
    ]
    return tuple(row[0] for row in rows), tuple(row[1] for row in rows)


def described(bench: Bench, value: Numbers, sd: Numbers) -> tuple[dict[str, Any], str]:
    """The same for one. Flaws that `value` lacks are passed over."""
    flaws, items = [flaw for flaw in bench.flaws if flaw.name in value], {}
    for flaw in flaws:
        items |= flaw.items(bench.run, value, sd)
    return items, "; ".join(phrase for flaw in flaws for phrase in flaw.phrases(bench.run, items))
