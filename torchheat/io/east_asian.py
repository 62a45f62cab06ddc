"""Whether a few bytes are Chinese, Japanese or Korean.

A table of sensors has too few letters for the statistics of a general detector, and most pairs of
bytes are valid in several code pages. But each standard sets its everyday characters apart, and
sensors are named with few words.
"""

from itertools import pairwise
from typing import NamedTuple


class _Page(NamedTuple):
    """`everyday` are ranges of two-byte codes, and `familiar` the characters of sensors' names."""

    name: str
    everyday: tuple[tuple[int, int], ...]
    familiar: str


_SHARED = "上下左右中前面外部表底端角心度通道感器名位置口"
_PAGES = (
    # Signs and kana, and the first level of kanji.
    _Page(
        "cp932",
        ((0x8140, 0x8396), (0x889F, 0x9872)),
        _SHARED + "温点測側後内熱電対センサｾﾝｻ東西南北",
    ),
    # Signs, and the first level of GB 2312.
    _Page(
        "gbk", ((0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)), _SHARED + "温点测侧后内热电偶传顶号东西南北"
    ),
    _Page(
        "cp949", ((0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE)), "온도센서상하좌우측면부채널위치중앙열전대점"
    ),
    _Page(
        "cp950", ((0xA140, 0xA3BF), (0xA440, 0xC67E)), _SHARED + "溫點測側後內熱電偶傳頂號東西南北"
    ),
)
_EVERYDAY = 0.8  # the least share of such characters: names have a rare one now and then
_UNFAMILIAR = 4  # different characters that are needed if none is familiar


def plausible_pages(sample: bytes, local: str) -> list[str]:
    """The code pages in which `sample` reads as words, likeliest first."""
    merits = {}
    for page in _PAGES:
        text = sample.decode(page.name, "replace").removesuffix("\ufffd")  # the sample may be cut
        letters = {letter for letter in text if not letter.isascii()}
        if not letters or "\ufffd" in letters:
            continue
        familiar = letters & set(page.familiar)
        everyday = {letter for letter in letters if _is_everyday(letter, page)} | familiar
        # An accent and the letter after it can pass for one character, but not for a word.
        in_words = any(a in everyday and b in everyday for a, b in pairwise(text))
        signs = len(familiar) if in_words or familiar == letters else 0
        if len(everyday) >= _EVERYDAY * len(letters) and (
            signs or (in_words and len(letters) >= _UNFAMILIAR and page.name in ("cp932", "gbk"))
        ):
            merits[page.name] = signs, page.name == local, len(everyday) / len(letters)
    return sorted(merits, key=merits.__getitem__, reverse=True)


def _is_everyday(letter: str, page: _Page) -> bool:
    code = int.from_bytes(letter.encode(page.name, "replace"))
    high_enough = page.name in ("cp932", "cp950") or code & 0xFF >= 0xA1
    return high_enough and any(first <= code <= last for first, last in page.everyday)
