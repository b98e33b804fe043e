"""A page's text and tables, as a reader would take them down."""

import re
from html.parser import HTMLParser


class Page(HTMLParser):
    """`tables` maps (section id, table class) to rows of text, the column headings first."""

    def __init__(self, html):
        super().__init__()
        self.html = html
        self.tables = {}
        self.alternatives = []
        self._text = {}
        self._section = self._rows = self._field = None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        if tag in ("section", "header"):
            self._section = attributes["id"]
        elif tag == "svg":
            self.alternatives.append(attributes["aria-label"])
        elif tag == "table":
            self._key = (self._section, attributes["class"])
            self._rows = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._field = ""

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._rows[-1].append(self._field)
            self._field = None
        elif tag == "thead":
            del self._rows[:-1]
        elif tag == "table":
            self.tables.setdefault(self._key, self._rows)
        if tag in ("td", "th", "dt", "dd"):
            self.handle_data(" ")

    def handle_data(self, data):
        self._text.setdefault(self._section, []).append(data)
        if self._field is not None:
            self._field += data

    def text(self, section):
        return " ".join("".join(self._text[section]).split())


def printed(text):
    """Each number in a text, and half a unit of its last digit."""
    plain = text.replace(",", "").replace("\N{MINUS SIGN}", "-")
    found = re.findall(r"-?\d+(?:\.(?:\d+))?", plain)
    return [(float(number), 0.5 * 10.0 ** -len(number.partition(".")[2])) for number in found]


def assert_shows(text, *values):
    """The text holds exactly these values, correctly rounded. A null value is not printed."""
    values = [value for value in values if value is not None and value == value]
    numbers = printed(text)
    assert len(numbers) == len(values), (text, values)
    for (number, half), value in zip(numbers, values, strict=True):
        assert abs(number - value) <= half * (1 + 1e-9), (text, values)


def with_variables(rows):
    """The body of a table of levels, with each variable's name repeated down its rows."""
    variable = None
    for first, *rest in rows[1:]:
        variable = first or variable
        yield variable, *rest
