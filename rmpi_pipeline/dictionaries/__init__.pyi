# The public names. Type checkers read this list, and so does __init__.py, to import each on first use.

from .curvelet import Curvelet as Curvelet
from .differences import Differences as Differences
from .fk import WindowedFk as WindowedFk
from .fourier import Dct as Dct
from .fourier import Fourier as Fourier
from .gabor import Gabor as Gabor
from .gabor import MultiscaleGabor as MultiscaleGabor
from .sliding_gabor import SlidingGabor as SlidingGabor
from .union import Union as Union
from .wavelet import UndecimatedWavelet as UndecimatedWavelet
from .wavelet import Wavelet as Wavelet
