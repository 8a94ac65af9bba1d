"""Test signals, and their acquisition by an imperfect device."""
