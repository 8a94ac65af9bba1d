# The public names. Type checkers read this list, and so does __init__.py, to import each on first use.

from .errors import InputError as InputError
from .errors import RmpiWarning as RmpiWarning
from .errors import RunError as RunError
from .formats.capture import open_capture as open_capture
from .hardware.base import Device as Device
from .hardware.calibration.calibrate import calibrate as calibrate
from .hardware.devices import load_device as load_device
from .hardware.patterns import write_patterns as write_patterns
from .hardware.simulation.measure import measure as measure
from .hardware.simulation.scenes import make_scene as make_scene
from .hardware.simulation.simulate import simulate as simulate
from .pulses.table import find_pulses as find_pulses
from .seismic.interpolate import interpolate as interpolate
from .solvers.methods.own import Method as Method
from .solvers.path import solve_path as solve_path
from .solvers.result import Outcome as Outcome
from .solvers.result import Result as Result
from .solvers.solve import solve as solve
from .store.reader import open_store as open_store
from .stream.api import reconstruct as reconstruct
from .stream.api import reconstruct_blocks as reconstruct_blocks
from .stream.recording import record as record
from .stream.replay import replay as replay
from .views.demo import demo as demo
from .views.export import export as export
from .views.info import copy_shipped as copy_shipped
from .views.info import info as info
from .views.plot import plot as plot
from .views.report import report as report

__version__: str
