"""Markdown tables and small figures."""

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

BLUE, ORANGE, BLACK = "#0072b2", "#e69f00", "#222222"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def number(value, digits=3):
    """Rounded to significant digits, with an exponent only if it is huge or tiny."""
    if value and not 1e-6 <= abs(value) < 1e6:
        return f"{value:.1e}".replace("e+", "e")
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def solved(results):
    return [each for each in results if each["solved"]]


def mean(results, key):
    return number(np.mean([each[key] for each in results])) if results else "none"


def median(results, key):
    return number(np.median([each[key] for each in results])) if results else "none"


def interval(results, key):
    """The mean, with half the width of its 95% confidence interval."""
    if len(results) < 2:
        return mean(results, key)
    values = np.array([each[key] for each in results], dtype=float)
    sd = np.hypot.reduce(values - values.mean()) / np.sqrt(len(values) - 1)  # Squares could overflow.
    return f"{mean(results, key)} ± {number(1.96 * sd / np.sqrt(len(values)), 2)}"


def beside(ours, theirs):
    return f"{ours} *({theirs})*"


def panels(rows, columns, **options):
    figure = Figure(figsize=(10, 0.6 + 2.1 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def save(figure, folder, name, description):
    """Write the figure with the first panel's legend, and give the Markdown that shows it."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    (folder / "images").mkdir(exist_ok=True)
    path = folder / "images" / f"study-{name}.png"
    figure.savefig(path, dpi=90)
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(
            128, Image.Quantize.MAXCOVERAGE
        )  # A palette keeps the file small.
    small.save(path, optimize=True)
    return f"![{description}](images/study-{name}.png)"
