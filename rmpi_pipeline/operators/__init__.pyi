# The public names. Type checkers read this list, and so does __init__.py, to import each on first use.

from .base import Operator as Operator
from .foreign import as_operator as as_operator
from .hadamard import Hadamard as Hadamard
from .laws import dot_test as dot_test
from .mask import Mask as Mask
from .matrix import Diagonal as Diagonal
from .matrix import Matrix as Matrix
from .rmpi import Rmpi as Rmpi
from .transforms import Convolution as Convolution
from .transforms import PartialDct as PartialDct
from .transforms import PartialFourier as PartialFourier
