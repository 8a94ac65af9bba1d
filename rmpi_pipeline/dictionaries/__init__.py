"""Frames in which signals are sparse. `forward` synthesises a signal and `adjoint` analyses one."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
