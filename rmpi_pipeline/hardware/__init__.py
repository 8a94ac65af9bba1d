"""Device models, simulators, scenes and calibration."""
