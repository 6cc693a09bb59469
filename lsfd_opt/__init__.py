"""Power control and large-scale fading decoding for massive MIMO.

The names in `__all__` are the public interface; submodules may change. They are listed in
__init__.pyi and imported on first use, so that `import lsfd_opt` is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
