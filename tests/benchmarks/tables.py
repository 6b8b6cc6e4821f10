"""Markdown tables, and the way figures are written in them."""


def figure(value):
    """Three significant digits, with no exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:g}"


def seconds(value):
    unit, scale = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{figure(value * scale)} {unit}"


def megabytes(value):
    return f"{value / 1e6:,.0f} MB"


def ratio(value):
    return f"{figure(value)}x"


def error(value):
    return f"{value:.0e}"


def heading(title, note):
    print(f"\n### {title}\n\n{note}", flush=True)


def table(columns, rows):
    """Print rows as they come. Short ones are padded."""
    print(f"\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}", flush=True)
    for row in rows:
        cells = [str(cell).replace("|", "/") for cell in row] + [""] * (len(columns) - len(row))
        print(f"| {' | '.join(cells)} |", flush=True)
