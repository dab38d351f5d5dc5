"""Bayesian analysis of repairable systems under imperfect maintenance.

The public interface is the names in ``__init__.pyi``; the submodules are private. Each name is
imported when first used, so that the command line starts without PyMC.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
