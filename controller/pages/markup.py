"""The parts that a report is made of. Text is escaped unless it is `Html` already."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from string import Template

from controller.pages import FOLDER, plotly_script


class Html(str):
    pass


def tag(name: str, *children: str, **attributes: str) -> Html:
    """`name` may have classes after it, as in `p.faint`."""
    name, *classes = name.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    said = "".join(f' {key.replace("_", "-")}="{escape(it)}"' for key, it in attributes.items())
    inside = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    return Html(f"<{name}{said}>{inside}</{name}>")


def card(title: str, *children: str, **attributes: str) -> Html:
    return tag("section.card", tag("h2", title), *children, **attributes)


def headline(label: str, figure: str, sentence: str, *more: str) -> Html:
    lead = tag("p.figure.large", figure), tag("p.sentence", sentence)
    return card(label, *lead, *more, id="headline")


def tiles(figures: Iterable[tuple[str, str, str]]) -> Html:
    """Each is a name, a figure and a remark."""
    kinds = "p.faint", "p.figure", "p.faint"
    return tag("div.tiles", *(tag("div", *map(tag, kinds, tile)) for tile in figures))


def table(titles: Sequence[str], rows: Iterable[Sequence[str]], total: Sequence[str] = ()) -> Html:
    def row(cells: Sequence[str], kind: str = "td") -> Html:
        return tag("tr", *(tag(kind, cell) for cell in cells))

    parts = [tag("thead", row(titles, "th")), tag("tbody", *map(row, rows))]
    return tag("div.wide", tag("table", *parts, tag("tfoot", row(total)) if total else ""))


def chart(name: str) -> Html:
    """A place for the script to draw in."""
    return tag("div.chart", id=name)


def definitions(terms: Mapping[str, str]) -> Html:
    return tag("dl", *(Html(tag("dt", term) + tag("dd", f"{it}.")) for term, it in terms.items()))


def report_page(title: str, period: str, parts: Iterable[str], data: Mapping[str, object]) -> str:
    scripts = [plotly_script(), FOLDER / "dispatch.js", FOLDER / "report.js"]
    return Template((FOLDER / "report.html").read_text("utf-8")).substitute(
        title=escape(title),
        period=escape(period),
        main=tag("main", *parts),
        style=(FOLDER / "page.css").read_text("utf-8"),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        scripts="".join(f"<script>{script.read_text('utf-8')}</script>" for script in scripts),
    )
