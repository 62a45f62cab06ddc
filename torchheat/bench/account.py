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
    """The same for one."""
    items, words = itemised(bench, value, sd)
    return items, "; ".join(phrase for flaw in bench.flaws for phrase in words.get(flaw.name, ()))


def itemised(
    bench: Bench, value: Numbers, sd: Numbers
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The items, and each flaw's phrases. Flaws that `value` lacks are passed over."""
    items, words = dict(bench.known[0]), dict(bench.known[1])
    for flaw in bench.flaws:
        if flaw.name in value and flaw.name not in words:
            items |= flaw.items(bench.run, value, sd)
            words[flaw.name] = list(flaw.phrases(bench.run, items))
    return items, words
