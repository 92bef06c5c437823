"""Tables that read well in a terminal, and paste into Markdown."""

from collections.abc import Sequence


def table(header: Sequence[str], rows: Sequence[Sequence[str]], texts: int = 1) -> str:
    """The first `texts` columns are set left, and the others right. Empty columns are left out."""
    columns = []
    for n, (title, *cells) in enumerate(zip(header, *rows, strict=True)):
        if any(cells):
            width = max(3, *map(len, (title, *cells)))
            rule = "-" * width if n < texts else "-" * (width - 1) + ":"
            columns.append(
                [(str.ljust if n < texts else str.rjust)(cell, width) for cell in (title, rule, *cells)]
            )
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
