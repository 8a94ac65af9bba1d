"""Streaming reconstruction for compressive sensing hardware, and seismic interpolation."""

from rmpi_pipeline.lazy import lazy_names

__version__ = "0.1.0"

# Imported on first use, so that the command starts without loading SciPy or numba.
_HOME_OF = {
    "InputError": "errors",
    "interpolate": "seismic.interpolate",
    "RmpiWarning": "errors",
    "RunError": "errors",
    "Outcome": "solvers.result",
    "Result": "solvers.result",
    "solve": "solvers.solve",
    "solve_path": "solvers.path",
    "calibrate": "hardware.calibration.calibrate",
    "copy_shipped": "views.info",
    "demo": "views.demo",
    "export": "views.export",
    "info": "views.info",
    "open_capture": "formats.capture",
    "plot": "views.plot",
    "report": "views.report",
    "find_pulses": "views.pulses",
    "load_device": "hardware.devices",
    "make_scene": "hardware.scenes",
    "measure": "hardware.measure",
    "simulate": "hardware.simulate",
    "open_store": "store.reader",
    "reconstruct": "stream.pipeline",
    "reconstruct_blocks": "stream.pipeline",
    "record": "stream.recording",
    "replay": "stream.replay",
}

__all__ = sorted(_HOME_OF)


__getattr__ = lazy_names(__name__, _HOME_OF)


def __dir__() -> list[str]:
    return __all__
