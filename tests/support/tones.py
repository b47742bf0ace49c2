"""Pure tones in 8 kHz mono WAV files: making them, and telling which one a recording ends with."""
import cmath
import math
import wave
from array import array

RATE = 8000
# A fifth of a second, which tells apart the multiples of 100 Hz with room to spare.
WINDOW = RATE // 5
BLOCK = RATE // 50
QUIETEST = 500


def write_tone(path, frequency, seconds=120):
    second = (round(8000 * math.sin(math.tau * frequency * at / RATE)) for at in range(RATE))
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes(array("h", second).tobytes() * seconds)
    return path


def last_samples(path, start=0):
    """The end of a file that is still being written, or None if too little follows byte `start`."""
    end = path.stat().st_size // 2 * 2
    if end - start < 2 * WINDOW:
        return None
    with path.open("rb") as file:
        file.seek(end - 2 * WINDOW)
        return array("h", file.read(2 * WINDOW))


def is_tone(samples, frequency):
    """Whether most of the energy is at this frequency.

    It is summed packet by packet, since a busy machine loses some, and the phase then jumps.
    """
    turns = [cmath.exp(-1j * math.tau * frequency * at / RATE) for at in range(BLOCK)]
    blocks = (samples[at : at + BLOCK] for at in range(0, len(samples), BLOCK))
    in_tone = sum(abs(sum(x * turn for x, turn in zip(block, turns))) ** 2 for block in blocks)
    total = sum(x * x for x in samples)
    return total > len(samples) * QUIETEST**2 and 2 * in_tone / BLOCK > 0.8 * total
