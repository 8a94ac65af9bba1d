"""Which of PortAudio's inputs a name means, and how to open it so that the system does not resample."""

import re
from typing import Any

from rmpi_pipeline.errors import warn

_WASAPI, _CORE_AUDIO = "Windows WASAPI", "Core Audio"
# Windows lists each card under every one of these. The last two convert to any rate without a sign.
_BEST_FIRST = (_WASAPI, "ASIO", "Windows WDM-KS", "Windows DirectSound", "MME")
_RESAMPLING = _BEST_FIRST[-2:]


def list_inputs(sounddevice: Any) -> dict[int, tuple[str, str]]:
    """The name and host API of each input, by its number."""
    hosts = sounddevice.query_hostapis()
    return {
        number: (card["name"], hosts[card["hostapi"]]["name"])
        for number, card in enumerate(sounddevice.query_devices())
        if card["max_input_channels"]
    }


def find_input(sounddevice: Any, name: str | None) -> int:
    """`name` is a number, or words that stand in that order in "name, host API". None is the system's default."""
    inputs = list_inputs(sounddevice)
    if not name:
        preferred = [host["default_input_device"] for host in sounddevice.query_hostapis() if host["name"] == _WASAPI]
        found = [number for number in (*preferred, sounddevice.default.device[0]) if number in inputs][:1]
    elif name.isdecimal():
        found = [int(name)] if int(name) in inputs else []
    else:
        words = re.compile(".*".join(map(re.escape, name.split())), re.IGNORECASE)
        found = [number for number, labels in inputs.items() if words.search(", ".join(labels))]
        found = [number for number in found if inputs[number][0].lower() == name.lower()] or found
    best = next((host for host in _BEST_FIRST if any(inputs[number][1] == host for number in found)), None)
    found = [number for number in found if best in (None, inputs[number][1])]
    if len(found) != 1:
        choices = " or ".join(f"{number} for {inputs[number][0]}" for number in found)
        raise ValueError(f"several inputs match: give {choices}" if found else "there is no such input")
    return found[0]


def host_settings(sounddevice: Any, number: int, label: str) -> list[Any]:
    """The `extra_settings` to try in turn. Each sets the card to the rate asked for, or fails."""
    host = list_inputs(sounddevice)[number][1]
    if host == _CORE_AUDIO:
        return [sounddevice.CoreAudioSettings(change_device_parameters=True, fail_if_conversion_required=True)]
    if host == _WASAPI:  # a card that is in use can only be shared, at the rate that it already has
        return [sounddevice.WasapiSettings(exclusive=True), None]
    if host in _RESAMPLING:
        warn(f"{label}: {host} may resample silently, which spoils a capture; choose the card's WASAPI input")
    return [None]
