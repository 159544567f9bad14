"""SVG charts. Each has a white ground of its own, so that it also reads on a dark page."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

WIDTH = 860
INK = "#24292f"
GRID = "#dde1e6"
# From the Okabe-Ito palette, whose colours stay apart for colour-blind readers.
COLOURS = {"glibc": "#8c8c8c", "gperftools": "#e69f00", "jemalloc": "#009e73",
           "mimalloc": "#cc79a7", "mimalloc3": "#d55e00", "libtcm": "#0072b2"}
SPARE_COLOURS = ("#000000", "#56b4e9", "#f0e442")

Figures = Mapping[str, Mapping[str, float]]  # by row or panel, then by allocator
Curve = Sequence[tuple[float, float]]


class Canvas:
    def __init__(self, title: str, height: float, names: Iterable[str]) -> None:
        self._parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height:.0f}" '
            f'viewBox="0 0 {WIDTH} {height:.0f}" font-family="sans-serif" font-size="12">',
            f"<title>{escape(title)}</title>"]
        self.colours = {name: COLOURS.get(name) or SPARE_COLOURS[(index + 1) % len(SPARE_COLOURS)]
                        for index, name in enumerate(names)}
        self.shape("rect", width=WIDTH, height=height, fill="white")
        self.text(16, 26, title, font_size=14)

    def shape(self, tag: str, content: str = "", **attributes: float | str) -> None:
        spelt = " ".join(
            f'{name.replace("_", "-")}="{value if isinstance(value, str) else round(value, 1)}"'
            for name, value in attributes.items())
        self._parts.append(f"<{tag} {spelt}>{escape(content)}</{tag}>")

    def text(self, x: float, y: float, content: str, anchor: str = "start",
             **attributes: float | str) -> None:
        self.shape("text", content, x=x, y=y, text_anchor=anchor, fill=INK, **attributes)

    def line(self, x1: float, y1: float, x2: float, y2: float, stroke: str = GRID) -> None:
        self.shape("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=stroke)

    def legend(self) -> None:
        x = 22.0
        for name, colour in self.colours.items():
            self.shape("circle", cx=x, cy=48, r=5, fill=colour)
            self.text(x + 10, 52, name)
            x += 36 + 6.5 * len(name)

    def svg(self) -> str:
        return "\n".join([*self._parts, "</svg>\n"])


def _names(groups: Mapping[str, Mapping[str, object]]) -> list[str]:
    return list(next(iter(groups.values())))


def _panel_origin(index: int, top: float, panel_height: float) -> tuple[float, float]:
    """Panels stand two abreast."""
    return index % 2 * WIDTH / 2, top + index // 2 * panel_height


def bars(title: str, panels: Figures) -> str:
    """A panel of bars for each group of figures, all to one scale."""
    names = _names(panels)
    panel_height = 40 + 22 * len(names)
    canvas = Canvas(title, 44 + math.ceil(len(panels) / 2) * panel_height, names)
    scale = 270 / max(max(figures.values()) for figures in panels.values())

    for index, (heading, figures) in enumerate(panels.items()):
        x, y = _panel_origin(index, 60, panel_height)
        canvas.text(x + 16, y, heading, font_weight="bold")
        for name, figure in figures.items():
            y += 22
            weight = "bold" if name == "libtcm" else "normal"
            canvas.text(x + 92, y, name, "end", font_weight=weight)
            canvas.shape("rect", x=x + 100, y=y - 12, width=figure * scale, height=16,
                         fill=canvas.colours[name])
            canvas.text(x + 106 + figure * scale, y, f"{figure:.2f}", font_weight=weight)
    return canvas.svg()


def dots(title: str, rows: Figures) -> str:
    """A line for each row with a dot for each allocator, on a logarithmic axis."""
    left, right, top, pitch = 160, WIDTH - 30, 84, 18
    bottom = top + pitch * len(rows)
    canvas = Canvas(title, bottom + 16, _names(rows))
    canvas.legend()
    powers = [math.log2(figure) for figures in rows.values() for figure in figures.values()]
    low, high = min(-1, math.floor(min(powers))), max(1, math.ceil(max(powers)))

    def place(power: float) -> float:
        return left + (power - low) / (high - low) * (right - left)

    for power in range(low, high + 1):
        canvas.line(place(power), top, place(power), bottom, GRID if power else INK)
        canvas.text(place(power), top - 6, f"{2.0 ** power:g}×", "middle")
    for index, (row, figures) in enumerate(rows.items()):
        y = top + pitch * (index + 0.5)
        canvas.line(left, y, right, y)
        canvas.text(left - 10, y + 4, row, "end")
        for name, figure in figures.items():
            canvas.shape("circle", cx=place(math.log2(figure)), cy=y, fill=canvas.colours[name],
                         r=5.5 if name == "libtcm" else 4, stroke="white")
    return canvas.svg()


def _ticks(largest: float) -> list[float]:
    """Round numbers from 0 to just past the largest."""
    magnitude = 10.0 ** math.floor(math.log10(largest / 6))
    step = next(m * magnitude for m in (1, 2, 5, 10) if m * magnitude * 6 >= largest)
    return [index * step for index in range(math.ceil(largest / step) + 1)]


def curves(title: str, panels: Mapping[str, Mapping[str, Curve]]) -> str:
    """A panel for each group of curves over time, each to its own scale."""
    width, height, panel_height = 356, 170, 230
    canvas = Canvas(title, 66 + math.ceil(len(panels) / 2) * panel_height, _names(panels))
    canvas.legend()

    for index, (heading, group) in enumerate(panels.items()):
        x, y = _panel_origin(index, 84, panel_height)
        canvas.text(x + 16, y, heading, font_weight="bold")
        left, bottom = x + 50, y + 14 + height
        start = math.floor(min(curve[0][0] for curve in group.values()))
        end = math.ceil(max(curve[-1][0] for curve in group.values()))
        levels = _ticks(max(value for curve in group.values() for _, value in curve))
        x_scale, y_scale = width / (end - start), height / levels[-1]
        zero = left - start * x_scale
        canvas.line(zero, bottom - height, zero, bottom)
        for level in levels:
            canvas.line(left, bottom - level * y_scale, left + width, bottom - level * y_scale)
            canvas.text(left - 6, bottom - level * y_scale + 4, f"{level:g}", "end")
        for second in range(start + start % 2, end + 1, 2):
            canvas.text(zero + second * x_scale, bottom + 16, f"{second:g} s", "middle")
        for name, curve in group.items():
            points = " ".join(f"{zero + second * x_scale:.1f},{bottom - value * y_scale:.1f}"
                              for second, value in curve)
            canvas.shape("polyline", points=points, fill="none", stroke=canvas.colours[name],
                         stroke_width=2.5 if name == "libtcm" else 1.5, stroke_linejoin="round")
    return canvas.svg()
