"""A page's text and tables, as a reader would take them down."""

import re
from html.parser import HTMLParser


class Page(HTMLParser):
    """`tables` maps (section id, table class) to rows of cells, the row of column headings first."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tables, self._text, self.alternatives = html, {}, {}, []
        self._section = self._rows = self._cell = None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        if tag in ("section", "header"):
            self._section = attributes["id"]
        elif tag == "svg":
            self.alternatives.append(attributes["aria-label"])
        elif tag == "table":
            self._key, self._rows = (self._section, attributes["class"]), []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._cell = ""

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._rows[-1].append(self._cell)
            self._cell = None
        elif tag == "thead":
            del self._rows[:-1]
        elif tag == "table":
            self.tables.setdefault(self._key, self._rows)
        if tag in ("td", "th", "dt", "dd"):
            self.handle_data(" ")

    def handle_data(self, data):
        self._text.setdefault(self._section, []).append(data)
        if self._cell is not None:
            self._cell += data

    def text(self, section):
        return " ".join("".join(self._text[section]).split())


def printed(cell):
    """Each number in a cell, and half a unit of its last digit."""
    found = re.findall(r"-?\d+(?:\.(?:\d+))?", cell.replace(",", "").replace("\N{MINUS SIGN}", "-"))
    return [(float(text), 0.5 * 10.0 ** -len(text.partition(".")[2])) for text in found]


def assert_shows(cell, *values):
    """The cell holds exactly these values, correctly rounded. A null value is not printed."""
    values, numbers = (
        [value for value in values if value is not None and value == value],
        printed(cell),
    )
    assert len(numbers) == len(values), (cell, values)
    for (number, half), value in zip(numbers, values, strict=True):
        assert abs(number - value) <= half * (1 + 1e-9), (cell, values)


def with_variables(rows):
    """The body of a table of levels, with each variable's name repeated down its rows."""
    variable = None
    for first, *rest in rows[1:]:
        variable = first or variable
        yield variable, *rest
