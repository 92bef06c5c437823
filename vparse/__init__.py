"""Probabilistic models of video that find the abnormal by parsing.

The public names are listed in `__init__.pyi` and load on first use, so that importing vparse is quick.
"""

from pathlib import Path

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# A wheel holds `models/` inside this package; a checkout keeps it one level up.
_checkout = Path(__file__).parent.parent
if not (Path(__file__).parent / "models").is_dir() and (_checkout / "pyproject.toml").is_file():
    __path__.append(str(_checkout))
