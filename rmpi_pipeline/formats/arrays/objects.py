"""Which of MATLAB's cell arrays, struct arrays and objects we look into, whatever the version of the file."""

MAX_ELEMENTS = 256  # A longer cell or struct array is not a list of channels.


def may_hold_samples(class_name: str) -> bool:
    """Objects of these classes are stored in a form that MathWorks does not document, so they are only named."""
    return class_name in ("table", "timetable", "timeseries", "tscollection", "iddata", "fi") or class_name.startswith(
        ("Simulink.", "embedded.")
    )
