"""Built-in test signals and calibration probes.

Times are in samples and frequencies in cycles a sample, so a scene scales with the device's rate.
The figures in comments are those at 5 GHz.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.simulation.signals import Pulse, Signal
from rmpi_pipeline.randomness import Purpose, RandomSequence
from rmpi_pipeline.tomlfile import suggest

_RISE, _FALL = 50, 200  # 10 and 40 ns
_BAND = (0.04, 0.48)  # 200 MHz to 2.4 GHz
_DRAWS = 8  # random numbers set aside for each pulse or tone
# Primes, so that a probe does not repeat in step with the chips or the ADC.
_MULTITONE_PERIOD, _SWEEP_LENGTH = 8191, 65521
_GENERATOR_PERIOD, _GENERATOR_BAND = 16 * 1021, 0.4  # generators take lengths in sixteens


class Setting(NamedTuple):
    rate: float
    seed: int
    is_complex: bool


class Tone(NamedTuple):
    amplitude: float
    carrier: float
    phase: float  # cycles


class Burst(NamedTuple):
    start: float  # of the trapezoid's base
    length: float
    amplitude: float
    carrier: float
    phase: float
    chirp: float

    @property
    def centre(self) -> float:
        return self.start + self.length / 2 + (_RISE - _FALL) / 4


def _spread(span: tuple[float, float], draw: float) -> float:
    return span[0] + (span[1] - span[0]) * draw


def _carrier(span: tuple[float, float], draw: float, side: float, is_complex: bool) -> float:
    return _spread(span, draw) * (-1 if is_complex and side < 0.5 else 1)


def _wave(cycles: np.ndarray, is_complex: bool) -> np.ndarray:
    angle = 2 * np.pi * (cycles - np.floor(cycles))
    return np.exp(1j * angle) if is_complex else np.cos(angle)


@dataclass(frozen=True)
class PulseTrain:
    """One pulse in every interval. Each pair is the range that a property is drawn from."""

    interval: int
    delay: tuple[float, float]
    length: tuple[float, float]
    level_db: tuple[float, float]
    carrier: tuple[float, float] = _BAND
    sweep: tuple[float, float] = (0, 0)  # up or down, over the whole pulse

    def bursts(self, random: RandomSequence, start: int, stop: int, is_complex: bool) -> Iterator[Burst]:
        """All that touch these samples, and perhaps a few more."""
        first = max(0, math.floor((start - self.delay[1] - self.length[1]) / self.interval))
        last = max(first, stop // self.interval + 1)
        for slot, draws in enumerate(random.uniform(first * _DRAWS, last * _DRAWS).reshape(-1, _DRAWS).tolist(), first):
            length = _spread(self.length, draws[1])
            yield Burst(
                start=slot * self.interval + _spread(self.delay, draws[0]),
                length=length,
                amplitude=10 ** (_spread(self.level_db, draws[2]) / 20),
                carrier=_carrier(self.carrier, draws[3], draws[4], is_complex),
                phase=draws[5],
                chirp=math.copysign(_spread(self.sweep, draws[6]), draws[7] - 0.5) / length + 0.0,
            )


class RadioScene(Signal):
    """Steady tones and trains of trapezoidal pulses."""

    def __init__(self, setting: Setting, tones: Sequence[Tone] = (), trains: Sequence[PulseTrain] = ()) -> None:
        self._rate, self._seed, self.is_complex = setting
        self._tones, self._trains = tones, trains

    def _bursts(self, start: int, stop: int) -> Iterator[Burst]:
        for lane, train in enumerate(self._trains, 1):
            yield from train.bursts(RandomSequence(self._seed, Purpose.SCENE, lane), start, stop, self.is_complex)

    def between(self, start: int, stop: int) -> np.ndarray:
        samples, time = self._zeros(stop - start), np.arange(start, stop, dtype=float)
        for tone in self._tones:
            samples += tone.amplitude * _wave(tone.carrier * time + tone.phase, self.is_complex)
        for burst in self._bursts(start, stop):
            span = slice(*(max(0, math.ceil(edge) - start) for edge in (burst.start, burst.start + burst.length)))
            age, offset = time[span] - burst.start, time[span] - burst.centre
            envelope = burst.amplitude * np.minimum(np.minimum(age / _RISE, (burst.length - age) / _FALL), 1)
            cycles = burst.phase + offset * (burst.carrier + offset * (burst.chirp / 2))
            samples[span] += envelope * _wave(cycles, self.is_complex)
        return samples

    def pulses(self, start: int, stop: int) -> list[Pulse]:
        return [
            Pulse(
                start_s=(burst.start + _RISE / 2) / self._rate,
                width_s=(burst.length - (_RISE + _FALL) / 2) / self._rate,
                carrier_hz=burst.carrier * self._rate,
                amplitude=burst.amplitude,
                chirp_hz_per_s=burst.chirp * self._rate**2,
            )
            for burst in sorted(self._bursts(start, stop))
            if start <= burst.start + _RISE / 2 < stop
        ]


class Steps(Signal):
    """Piecewise constant: one jump, to a Gaussian level, somewhere in every cell."""

    CELL = 512

    def __init__(self, setting: Setting) -> None:
        self.is_complex = setting.is_complex
        self._jumps, self._levels = (RandomSequence(setting.seed, Purpose.SCENE, lane) for lane in (0, 1))

    def between(self, start: int, stop: int) -> np.ndarray:
        first, last = start // self.CELL - 1, stop // self.CELL + 1
        jumps = np.arange(first, last) * self.CELL + (self._jumps.uniform(first, last) * self.CELL).astype(np.int64)
        levels = self._levels.normal(first, last, self.is_complex)
        return np.repeat(levels, np.diff(np.clip(jumps, start, stop), append=stop))


class Impulses(Signal):
    """One sample in a hundred is Gaussian, and the rest are zero."""

    def __init__(self, setting: Setting) -> None:
        self.is_complex = setting.is_complex
        self._places, self._levels = (RandomSequence(setting.seed, Purpose.SCENE, lane) for lane in (0, 1))

    def between(self, start: int, stop: int) -> np.ndarray:
        return (self._places.uniform(start, stop) < 0.01) * self._levels.normal(start, stop, self.is_complex)


class Clock(Signal):
    """A square wave between -1 and 1, with a period of 400 to 800 samples that is no whole number."""

    def __init__(self, setting: Setting) -> None:
        draws, self.is_complex = RandomSequence(setting.seed, Purpose.SCENE).uniform(0, 2), setting.is_complex
        self._period, self._phase = _spread((400, 800), draws[0]), draws[1]

    def between(self, start: int, stop: int) -> np.ndarray:
        wave = _wave(np.arange(start, stop) / self._period + self._phase, self.is_complex)
        return np.sign(wave.real) + 1j * np.sign(wave.imag) if self.is_complex else np.sign(wave)


class Multiband(Signal):
    """Three carriers, 0, 6 and 12 dB down, each with QPSK symbols on Gaussian-like pulses, 10 Mbaud at 5 GHz."""

    SYMBOL, REACH = 500, 2  # samples, and the symbols each way that a pulse lasts

    def __init__(self, setting: Setting) -> None:
        self.is_complex = setting.is_complex
        draws = RandomSequence(setting.seed, Purpose.SCENE).uniform(0, 3 * _DRAWS).reshape(3, _DRAWS)
        self._carriers = [_carrier(_BAND, draw[0], draw[1], setting.is_complex) for draw in draws]
        self._symbols = [RandomSequence(setting.seed, Purpose.SCENE, lane) for lane in (1, 2, 3)]

    def between(self, start: int, stop: int) -> np.ndarray:
        time, samples = np.arange(start, stop), np.zeros(stop - start, complex)
        first, last = start // self.SYMBOL - self.REACH, stop // self.SYMBOL + self.REACH + 1
        slot, within = np.divmod(time, self.SYMBOL)
        offsets = range(1 - self.REACH, self.REACH + 1)
        shapes = np.cos(np.pi / (2 * self.REACH) * (np.arange(self.SYMBOL) / self.SYMBOL - np.c_[offsets])) ** 4
        for rank, (carrier, random) in enumerate(zip(self._carriers, self._symbols, strict=True)):
            symbols = _wave(np.floor(4 * random.uniform(first, last)) / 4, True)
            envelope = sum(
                symbols[slot + offset - first] * shape[within] for offset, shape in zip(offsets, shapes, strict=True)
            )
            samples += 0.5**rank * envelope * _wave(carrier * time, True)
        return samples if self.is_complex else samples.real


class Loop(Signal):
    def __init__(self, cycle: np.ndarray) -> None:
        self._cycle, self.is_complex = cycle, np.iscomplexobj(cycle)

    def between(self, start: int, stop: int) -> np.ndarray:
        return self._cycle[np.arange(start, stop) % len(self._cycle)]


class Noise(Signal):
    def __init__(self, setting: Setting) -> None:
        self._random, self.is_complex = RandomSequence(setting.seed, Purpose.PROBE), setting.is_complex

    def between(self, start: int, stop: int) -> np.ndarray:
        return self._random.normal(start, stop, self.is_complex)


def _pulses(setting: Setting) -> Signal:
    """Pulses of 0.2 to 1 us, 0.3 to 1.5 us apart, over 20 dB."""
    return RadioScene(setting, trains=[PulseTrain(4500, (1000, 4000), (1000, 5000), (-20, 0))])


def _chirps(setting: Setting) -> Signal:
    """Pulses of 1 to 3 us that sweep 20 to 200 MHz, 1.5 to 3.5 us apart, over 20 dB."""
    train = PulseTrain(12500, (1000, 6000), (5000, 15000), (-20, 0), (0.06, 0.46), (0.004, 0.04))
    return RadioScene(setting, trains=[train])


def _tones(setting: Setting) -> Signal:
    """Five tones, each 10 dB below the one before."""
    draws = RandomSequence(setting.seed, Purpose.SCENE).uniform(0, 5 * _DRAWS).reshape(5, _DRAWS)
    tones = [
        Tone(10 ** (-rank / 2), _carrier((0.02, 0.48), draw[0], draw[1], setting.is_complex), draw[2])
        for rank, draw in enumerate(draws)
    ]
    return RadioScene(setting, tones)


def _radar(setting: Setting) -> Signal:
    """The radar experiment of the NESTA paper: a tone, a Doppler radar 40 dB below it, a hopping one 60 dB below."""
    doppler = PulseTrain(50_000, (10_000, 10_000), (5000, 5000), (20, 20), (0.466, 0.466))  # 1 us every 10, 2.33 GHz
    hopping = PulseTrain(110_000, (25_000, 25_000), (10_000, 10_000), (0, 0))  # 2 us every 22
    phase = RandomSequence(setting.seed, Purpose.SCENE).uniform(0, 1)[0]
    return RadioScene(setting, [Tone(1000, 0.16700742, phase)], [doppler, hopping])  # 835.0371 MHz, off every bin


def _ecg(setting: Setting) -> Signal:
    """The electrocardiogram that comes with PyWavelets, repeated."""
    import pywt.data

    if setting.is_complex:
        raise InputError("ecg: is a real recording and has no complex form; leave out --iq")
    beats = pywt.data.ecg().astype(float)
    return Loop(beats / np.abs(beats).max())


def _multitone(setting: Setting) -> Signal:
    """A tone of equal strength and random phase on every line of the period."""
    phases = RandomSequence(setting.seed, Purpose.PROBE).uniform(0, _MULTITONE_PERIOD)
    spectrum = np.r_[0, _wave(phases[1:], True)]
    cycle = np.fft.ifft(spectrum) if setting.is_complex else np.fft.irfft(spectrum, _MULTITONE_PERIOD)
    return Loop(cycle / cycle.std())


@functools.lru_cache(maxsize=2)
def _generator_probe(setting: Setting) -> Signal:
    """Tones of about equal strength over the band that a waveform generator passes, with a peak of 1."""
    frequencies = np.fft.fftfreq(_GENERATOR_PERIOD)
    inside = (abs(frequencies) <= _GENERATOR_BAND) & (frequencies != 0)
    cycle = RandomSequence(setting.seed, Purpose.PROBE).normal(0, _GENERATOR_PERIOD, setting.is_complex)
    for _ in range(20):  # clipping and flattening in turn lower the crest factor
        cycle = cycle / np.maximum(abs(cycle) / (1.3 * cycle.std()), 1)
        cycle = np.fft.ifft(np.exp(1j * np.angle(np.fft.fft(cycle))) * inside)
        cycle = cycle if setting.is_complex else cycle.real
    return Loop(cycle / abs(cycle).max())


def make_tone(hz: float, setting: Setting) -> Signal:
    """Of amplitude 1, and a phase that the seed draws."""
    if not -setting.rate / 2 * setting.is_complex < hz < setting.rate / 2:
        raise InputError(
            f"simulation: a tone at {hz:g} Hz lies outside the band; give one under {setting.rate / 2:g} Hz"
        )
    return RadioScene(
        setting, [Tone(1, hz / setting.rate, RandomSequence(setting.seed, Purpose.SCENE).uniform(0, 1)[0])]
    )


def _sweep(setting: Setting) -> Signal:
    """A linear sweep over the whole band, repeated."""
    time = np.arange(_SWEEP_LENGTH)
    return Loop(_wave(time**2 / (_SWEEP_LENGTH * (2 if setting.is_complex else 4)), setting.is_complex))


SCENES: dict[str, Callable[[Setting], Signal]] = {
    "pulses": _pulses,
    "chirps": _chirps,
    "tones": _tones,
    "radar": _radar,
    "steps": Steps,
    "impulses": Impulses,
    "clock": Clock,
    "multiband": Multiband,
    "ecg": _ecg,
    "probe-noise": Noise,
    "probe-multitone": _multitone,
    "probe-chirp": _sweep,
    "probe-awg": _generator_probe,
}


def make_scene(name: str, rate: float = 5e9, *, seed: int = 0, is_complex: bool = False) -> Signal:
    """Makes an endless built-in test signal.

    On the result, `.between(start, stop)` gives the samples in that range, and `.pulses(start, stop)` lists the pulses
    there.

    name: the scene, such as "pulses", "chirps", "tones" or "radar".
    rate: the sample rate in hertz. Scenes are defined in samples, so their times and frequencies scale with it.
    seed: draws another example of the scene.
    is_complex: make an IQ signal.
    """
    if name not in SCENES:
        raise InputError(f"{name}: no such scene; {suggest(name, SCENES)}")
    return SCENES[name](Setting(rate, seed, is_complex))
