"""The words above and below a picture's panels, for a section and for a plate alike."""

from torchheat.report import bench, wording
from torchheat.report.figures import BAD, MUTED, SOUND, SURE, UNSURE, label
from torchheat.report.legend import draw_tag
from torchheat.report.sheet.base import Box, Font, Sheet
from torchheat.report.sheet.lettering import fitted, text_width, wrapped
from torchheat.report.units import rounded
from torchheat.report.wording import Entry

# In pixels. The picture grows downwards where its footing needs more room.
WIDTH, _LEAST_HEIGHT = 1200, 640
_MARGIN, _TITLE_AT, _MESSAGE_AT, _FACTS_AT, _FOOTING_AT = 24, 29, (55, 71, 87), (630, 573), 600
# The width of a line of text. In a Figure, matplotlib sets the same words up to 6 % wider.
_ROOM = round(0.94 * (WIDTH - 2 * _MARGIN))
_LINE, _COLUMN_GAP = 20, 26
_TEXT, _SMALL, _NAME = Font(), Font(9, MUTED), Font(14, bold=True)
_MOST_LINES = 2  # of one note; results.json has it whole
_COLOURS = {"converged": SURE, "no_cavity": SOUND, "pass": SOUND, "fail": BAD}


class Captions:
    """A record's heading and footing, and the height of the picture that holds them."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.cavities = [_cavity(entry, index) for index in range(len(entry["cavities"]))]
        self.notes = [
            (line, _TEXT)
            for name, key in (("Verdict", "verdict_reason"), ("Bench", "bench"))
            if entry.get(key)
            for line in wrapped(f"{name}: {label(entry[key])}", _TEXT, _ROOM, _MOST_LINES)
        ]
        # Spaces that do not break keep each flaw's name with its number.
        numbers = " ".join(f"{text}    ".replace(" ", "\xa0") for text in bench.numbers(entry))
        self.notes += [(line, _SMALL) for line in wrapped(numbers, _SMALL, _ROOM, _MOST_LINES)]
        self.charts = list(bench.charts(entry))
        self.charts_at = _FOOTING_AT + _LINE * (len(self.cavities) + len(self.notes))
        self.height = max(_LEAST_HEIGHT, self.charts_at + bench.CHART_HEIGHT * bool(self.charts))

    def draw(self, page: Sheet) -> None:
        self._heading(page)
        page.text(_FACTS_AT, "    ".join(_facts(self.entry)), _SMALL)
        left, top = _MARGIN, _FOOTING_AT + _LINE // 2 - 2
        for column in zip(*self.cavities, strict=True):
            for row, text in enumerate(column):
                page.text((left, top + row * _LINE), text, _TEXT)
            left += max(text_width(text, _TEXT) for text in column) + _COLUMN_GAP
        if self.cavities and self.entry["trusted"]:
            page.text((left, top), "± is a 95 % interval", _SMALL)
        for row, (line, font) in enumerate(self.notes, len(self.cavities)):
            page.text((_MARGIN, top + row * _LINE), line, font)
        box = Box(_MARGIN, self.charts_at, WIDTH - 2 * _MARGIN, bench.CHART_HEIGHT)
        bench.draw_charts(page, box, self.charts)

    def _heading(self, page: Sheet) -> None:
        entry, right = self.entry, float(WIDTH - _MARGIN)
        tags = {entry["status"]: wording.HEADLINES[entry["status"]]}
        if verdict := entry.get("verdict"):
            tags = {verdict: verdict.upper()} | tags
        for word, text in tags.items():
            right = draw_tag(page, right, _TITLE_AT, text, _COLOURS.get(word, UNSURE))
        name = fitted(label(entry["record"]), _NAME, right - 2 * _MARGIN)
        page.text((_MARGIN, _TITLE_AT), name, _NAME)
        font = _SMALL if entry["trusted"] else _SMALL._replace(colour=UNSURE)
        # The footing has the bench.
        message = entry["message"].replace(f" The bench: {entry.get('bench')}.", "")
        lines = wrapped(label(message), font, _ROOM, len(_MESSAGE_AT))
        for line, middle in zip(lines, _MESSAGE_AT, strict=False):
            page.text((_MARGIN, middle), line, font)


def _cavity(entry: Entry, index: int) -> list[str]:
    cavity, several = entry["cavities"][index], len(entry["cavities"]) > 1
    area, coordinates, _, wall = wording.measures(entry, cavity)
    name = cavity.get("kind", "cavity").capitalize() + (f" {index + 1}" if several else "")
    x, *others = (f"{axis} {text}" for axis, text in zip("xyz", coordinates, strict=False))
    return [f"{name}:", f"area {area}", f"centre {x}", *others, f"thinnest wall {wall}"]


def _facts(entry: Entry) -> list[str]:
    facts = [f"misfit {wording.misfit(entry) or 'unknown'}"]
    if entry["noise"] is not None:
        facts.append(f"noise {entry['noise']:.2g} {entry.get('noise_unit', 'K')}")
    if (depth := entry["depth_seen"]) is not None:
        facts.append(f"depth seen {rounded(depth, depth / 10, wording.unit_of(entry))}")
    if entry.get("start") not in (None, "circle"):
        facts.append(f"start: {wording.STARTS.get(entry['start'], entry['start'])}")
    return facts
