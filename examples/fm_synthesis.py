"""
Fit a synthesiser to a sound
============================

Fit an FM synthesiser to a sound, and write the sound that it found (Dasgupta et al., VII).

The synthesiser is y = a1 sin(w1 p + a2 sin(w2 p + a3 sin(w3 p))), where the phase p turns at the
base frequency. It is fitted to the first turn of the note, and then to ever more of it. ::

    python examples/fm_synthesis.py                  # the paper's standard target
    python examples/fm_synthesis.py note.wav --base 440 --output found.wav
    python examples/fm_synthesis.py --preset abfoa1  # with the paper's algorithm

It reads 8, 16, 24 and 32-bit and float files at any rate, and mixes stereo down to mono. ``--base``
is the frequency that the synthesiser's three are multiples of, each at most 6.4 times it; by
default a hundredth of the sample rate. It finds where the note starts, allows for a fade-in, and
says so when the fit is poor.
"""

import argparse
import sys
import warnings

import numpy as np
from matplotlib.figure import Figure
from scipy.io import wavfile
from scipy.ndimage import uniform_filter1d

import bfo_plugins

STANDARD = (1.0, 5.0, -1.5, 4.8, 2.0, 4.9)
BOUNDS = [(-6.4, 6.35)] * 6
CLOSE = 0.06  # an error below this is that of the right sound; wrong ones miss by far more
# The landscape is a needle among ripples, with no funnel.
FOR_A_NEEDLE = {"direction": "differential", "pop_size": 20, "restart_growth": 1}


def synthesise(parameters, phase):
    a1, w1, a2, w2, a3, w3 = np.atleast_2d(parameters).T[:, :, None]
    return a1 * np.sin(w1 * phase + a2 * np.sin(w2 * phase + a3 * np.sin(w3 * phase)))


def read_sound(path):
    """The sample rate, and the samples in mono from -1 to 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # tags that editors add
        rate, samples = wavfile.read(path)
    if samples.dtype.kind != "f":  # 24 bits arrive scaled to 32, and 8 bits are unsigned
        limits = np.iinfo(samples.dtype)
        half = (limits.max - limits.min + 1) / 2
        samples = (samples.astype(float) - (limits.min + half)) / half
    return rate, samples.astype(float) if samples.ndim == 1 else samples.mean(axis=1, dtype=float)


def find_note(sound):
    """The first sample that stands out from the noise before it, and the last loud one."""
    if not np.isfinite(sound).all() or not sound.any():
        raise ValueError("it is silent or damaged")
    level = np.abs(sound) / np.abs(sound).max()
    first, last = np.flatnonzero(level > 0.1)[[0, -1]]
    noise = np.sqrt(np.mean(level[: first // 10 + 1] ** 2))
    return np.argmax(level > np.clip(6 * noise, 1e-4, 0.1)), last


def envelope(sound, times):
    """The loudness at these times: steady, or in a fade-in a line through ever higher peaks."""
    level = np.abs(sound[times[0] : times[0] + 3 * (times[-1] - times[0])])
    if level[: len(level) // 12 + 1].max() > 0.7 * level.max():
        return np.full(len(times), np.sqrt(2 * np.mean(sound[times] ** 2)))
    peaks = np.flatnonzero((level == np.maximum.accumulate(level)) & (level >= np.roll(level, -1)))
    peaks = peaks[level[peaks] > 0]
    return np.interp(times - times[0], [-1, *peaks], [0, *level[peaks]])


def fit_first_turn(sound, times, step, slack, options):
    """The six parameters, and the note's start: up to ``slack`` samples before ``times[0]``."""
    steady, elapsed = sound[times] / envelope(sound, times), times - times[0]

    def error(x):
        return np.mean((synthesise(x[:, :6], step * (elapsed + x[:, 6:])) - steady) ** 2, axis=1)

    bounds = [*BOUNDS, (0, slack)]
    result = bfo_plugins.minimize(
        error,
        bounds,
        max_evals=options.max_evals,
        seed=options.seed,
        vectorized=True,
        target=CLOSE,
        progress=sys.stderr.isatty(),
        preset=options.preset,
        **(FOR_A_NEEDLE if options.preset == "forager" else {}),
    )
    if result.success:  # the target has stopped it on its way down, so go on to the bottom
        descent = {"max_evals": 1000, "seed": 1, "vectorized": True}
        result = bfo_plugins.minimize(error, bounds, x0=result.x, **descent)
    return np.append(result.x[:6], times[0] - result.x[6])


def played(x, sound, step):
    """The synthesiser's note, as loud at each moment as fits the sound best, and that loudness."""
    elapsed = np.arange(len(sound)) - x[6]
    note = synthesise([1, *x[1:6]], step * np.maximum(elapsed, 0))[0]
    width = round(np.pi / step)
    gain = uniform_filter1d(note * sound, width) / np.maximum(
        uniform_filter1d(note**2, width), 1e-9
    )
    return gain * note, gain


def refine(x, sound, first, last, step):
    """A small error in a frequency grows with time, so fit to ever more of the note."""
    reach, n_turns = np.array([0, 0.1, 0.2, 0.1, 0.2, 0.1, 0.01 / step]), 1
    while True:
        part = sound[: min(first + round(n_turns * 2 * np.pi / step), last) + 1]
        x = bfo_plugins.least_squares(
            lambda x, part=part: played(x, part, step)[0] - part,
            x,
            bounds=(x - reach, x + reach),
            max_evals=120,
            seed=1,
        ).x
        if len(part) > last or n_turns > 100:
            return x
        reach[[1, 3, 5]], n_turns = 0.05 / n_turns, 4 * n_turns


def fit(sound, step, options):
    """The parameters, and the sound that they give. The phase turns by ``step`` each sample."""
    first, last = find_note(sound)
    turn = int(2 * np.pi * 1.001 / step)
    if min(turn, last - first) < 12:
        raise ValueError("its first turn is under 12 samples long")
    slack = min(first, max(0.05 * turn, 2))
    first, slack = (0, 0) if first <= 1 else (first, slack)  # it starts with the file
    times = np.arange(first, min(first + turn, last) + 1, max(turn // 100, 1))
    x = fit_first_turn(sound, times, step, slack, options)
    if options.preset == "forager":  # another preset's result is shown as it is
        x = refine(x, sound, first, last, step)
    found, gain = played(x, sound, step)
    return [np.median(gain[first : last + 1]), *x[1:6]], found


def canonical(parameters):
    """Of the parameters that give one sound, those with no negative frequency."""
    x = np.array(parameters)
    for level in (0, 2, 4):
        if x[level + 1] < 0:  # sin is odd: negate the amplitude and all of the argument
            x[level : level + 3] *= -1
    return x


def main():
    parser = argparse.ArgumentParser(description="Fit an FM synthesiser to a sound.")
    parser.add_argument("target", nargs="?", help="a .wav file; by default the standard target")
    parser.add_argument("--output", default="found.wav")
    parser.add_argument("--base", type=float, help="in Hz; by default a hundredth of the rate")
    parser.add_argument("--max-evals", type=int, default=1_000_000)
    parser.add_argument("--preset", default="forager", help="the paper uses abfoa1 and abfoa2")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    try:
        if options.target:
            rate, sound = read_sound(options.target)
        else:
            rate, sound = 8000, synthesise(STANDARD, 2 * np.pi / 100 * np.arange(8000))[0]
    except Exception as error:  # scipy raises many kinds for a damaged file
        parser.exit(1, f"Cannot read {options.target}: {error}\n")
    try:
        if options.base is not None and not options.base > 0:
            raise ValueError("--base must be above 0")
        parameters, found = fit(sound, 2 * np.pi * (options.base or rate / 100) / rate, options)
        print("a1, w1, a2, w2, a3, w3:", *canonical(parameters).round(4))
        error = np.mean((found - sound) ** 2)
        share = error / np.mean(sound**2)
        print(f"mean squared error: {error:.3g}, which is {share:.3g} of the whole sound's power")
        if share > CLOSE:
            print("That is a poor fit: try another --base or --seed, or more --max-evals.")
        wavfile.write(options.output, rate, found.astype(np.float32))
    except (OSError, ValueError) as error:
        parser.exit(1, f"Cannot fit {options.target or 'the target'}: {error}\n")
    print(f"wrote {options.output}")

    figure, first = Figure(figsize=(5.5, 3.2), layout="constrained"), find_note(sound)[0]
    axes = figure.subplots()
    axes.plot(sound[first : first + 150], color="lightgrey", linewidth=5, label="target")
    axes.plot(found[first : first + 150], label="found")
    axes.set(xlabel="sample")
    axes.legend()
    figure.savefig("fm_synthesis.png", dpi=100)


if __name__ == "__main__":
    main()
