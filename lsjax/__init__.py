"""A differentiable engine for fisheries whose fishers change tactics.

The public names are listed in `__init__.pyi`. They load on first use, so that importing
lsjax is quick and does not import JAX.
"""

import lazy_loader as _lazy_loader

from ._version import __version__ as __version__

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
