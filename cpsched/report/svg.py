"""A frame with axes, in which the page's charts are drawn. All text is escaped here."""

import html
import math
from collections.abc import Callable, Iterable, Sequence

from cpsched.report.plain import number, printable

Point = tuple[float, float]
WIDTH = 1040
LETTER_WIDTH = 6.8


def escaped(text: object) -> str:
    return html.escape(printable(text))


def round_ticks(low: float, high: float, count: int) -> list[float]:
    rough = (high - low) / count
    power = 10 ** math.floor(math.log10(rough))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
    return [step * k for k in range(math.ceil(low / step - 1e-9), math.floor(high / step) + 1)]


class Frame:
    """x is in data units. y is in pixels from the top of the plot, or in data units through `y`."""

    def __init__(
        self, title: str, span: Point, height: float, left: float = 64, right: float = 24
    ) -> None:
        self.title, self.height, self.left, self.right = title, height, left, WIDTH - right
        self.span = span if span[1] > span[0] else (span[0], span[0] + 1)
        self._range = 0.0, 1.0
        self._parts: list[str] = []

    def x(self, value: float) -> float:
        share = (value - self.span[0]) / (self.span[1] - self.span[0])
        return self.left + min(max(share, 0.0), 1.0) * (self.right - self.left)

    def y(self, value: float) -> float:
        share = (value - self._range[0]) / (self._range[1] - self._range[0])
        return self.height * (1 - min(max(share, 0.0), 1.0))

    def add(self, tag: str, hint: Sequence[str] = (), body: str = "", **attributes: object) -> None:
        pairs = (
            (key.strip("_").replace("_", "-"), f"{v:.1f}" if isinstance(v, float) else escaped(v))
            for key, v in attributes.items()
        )
        title = "<title>" + "\n".join(map(escaped, hint)) + "</title>" if hint else ""
        listed = " ".join(f'{key}="{value}"' for key, value in pairs)
        self._parts.append(f"<{tag} {listed}>{title}{escaped(body)}</{tag}>")

    def text(self, x: float, y: float, text: str, anchor: str = "middle", style: str = "") -> None:
        self.add("text", body=text, x=float(x), y=y + 4.0, text_anchor=anchor, class_=style)

    def bar(
        self, span: Point, rows: Point, fill: str, hint: Sequence[str], style: str = ""
    ) -> None:
        """`rows` is the top and the height, in pixels."""
        left, width = self.x(span[0]), max(self.x(span[1]) - self.x(span[0]), 1.0)
        size = {"width": float(width), "height": float(rows[1])}
        self.add("rect", hint, "", x=float(left), y=float(rows[0]), fill=fill, class_=style, **size)

    def x_axis(self, label: str, spell: Callable[[float], str] = number, count: int = 10) -> None:
        for tick in round_ticks(*self.span, count):
            x = float(self.x(tick))
            self.add("line", x1=x, x2=x, y1=0, y2=self.height + 4.0, class_="grid")
            self.text(x, self.height + 14, spell(tick))
        self.text((self.left + self.right) / 2, self.height + 32, label)

    def y_axis(self, low: float, high: float, whole: bool = False) -> None:
        self._range = low, (high + (high - low) * 0.05 if high > low else low + 1)
        for tick in round_ticks(*self._range, 5):
            if not whole or tick == int(tick):
                y = float(self.y(tick))
                self.add("line", x1=self.left - 4.0, x2=self.right, y1=y, y2=y, class_="grid")
                self.text(self.left - 8, y, number(tick, 6), "end")

    def curve(self, points: Iterable[Point], colour: str, steps: bool, style: str = "") -> None:
        path = ""
        for value, height in points:
            x, y = f"{self.x(value):.1f}", f"{self.y(height):.1f}"
            path += f"M{x} {y}" if not path else f"H{x}V{y}" if steps else f"L{x} {y}"
        self.add("path", d=path, stroke=colour, class_=f"curve {style}")

    def markup(self, style: str = "") -> str:
        box = f"0 -14 {WIDTH} {self.height + 56:.0f}"
        opening = (
            f'<svg viewBox="{box}" class="{style}" role="img" aria-label="{escaped(self.title)}">'
        )
        return "\n".join((opening, *self._parts, "</svg>"))
