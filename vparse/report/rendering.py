"""Filling in the page's template."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from vparse import __version__
from vparse.drawing.tables import counted


def render(**content: object) -> str:
    """The page, with its style and script inside it. All text is escaped."""
    environment = Environment(
        loader=PackageLoader("vparse.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {"counted": counted, "sentence": _sentence}
    return environment.get_template("report.html").render(version=__version__, **content)


def _sentence(message: str) -> str:
    return f"{message[:1].upper()}{message[1:]}."
