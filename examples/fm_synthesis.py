"""Fit an FM synthesiser to a sound, and write the sound that it found (Dasgupta et al., VII).

The synthesiser is y = a1 sin(w1 p + a2 sin(w2 p + a3 sin(w3 p))), where the phase p turns at the
base frequency. It is fitted to the first turn of the sound.
"""

import argparse
import warnings

import numpy as np
from scipy.io import wavfile

import bfo_plugins

STANDARD = (1.0, 5.0, -1.5, 4.8, 2.0, 4.9)
BOUNDS = [(-6.4, 6.35)] * 6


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


def fit(sound, phase, max_evals, seed):
    """The parameters, and their mean squared error. It stops once only rounding is left."""
    turn = np.flatnonzero(phase <= 2 * np.pi * 1.001)
    if len(turn) < 12 or not np.isfinite(sound[turn]).all() or not sound[turn].any():
        raise ValueError("its first turn is silent, damaged or under 12 samples long")
    turn = turn[:: max(len(turn) // 100, 1)]
    loudness = np.sqrt(2 * np.mean(sound[turn] ** 2))
    result = bfo_plugins.minimize(
        lambda x: np.mean((synthesise(x, phase[turn]) - sound[turn] / loudness) ** 2, axis=1),
        BOUNDS,
        max_evals=max_evals,
        seed=seed,
        vectorized=True,
        direction="differential",  # the landscape is a needle among ripples, with no funnel
        pop_size=20,
        restart_growth=1,
        callback=lambda intermediate_result: intermediate_result.fun < 1e-4,
    )
    x = bfo_plugins.minimize(
        lambda x: np.mean((synthesise(x, phase[turn]) - sound[turn] / loudness) ** 2),
        BOUNDS,
        x0=result.x,
        max_evals=300,
        seed=seed,
    ).x
    x[0] *= loudness
    return x, np.mean((synthesise(x, phase[turn]) - sound[turn]) ** 2)


def canonical(parameters):
    """Of the parameters that give one sound, those with no negative frequency."""
    x = np.array(parameters)
    for level in (0, 2, 4):
        if x[level + 1] < 0:  # sin is odd: negate the amplitude and all of the argument
            x[level : level + 3] *= -1
    return x


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", nargs="?", help="a .wav file; by default the standard target")
    parser.add_argument("--output", default="found.wav")
    parser.add_argument("--base", type=float, help="in Hz; by default a hundredth of the rate")
    parser.add_argument("--max-evals", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    try:
        if options.target:
            rate, sound = read_sound(options.target)
        else:
            rate, sound = 8000, synthesise(STANDARD, 2 * np.pi / 100 * np.arange(8000))[0]
    except Exception as error:  # scipy raises many kinds for a damaged file
        parser.exit(1, f"Cannot read {options.target}: {error}\n")
    phase = 2 * np.pi * (options.base or rate / 100) / rate * np.arange(len(sound))
    try:
        parameters, error = fit(sound, phase, options.max_evals, options.seed)
        print("a1, w1, a2, w2, a3, w3:", *canonical(parameters).round(4))
        print(f"mean squared error: {error:.3g}")
        wavfile.write(options.output, rate, synthesise(parameters, phase)[0].astype(np.float32))
    except (OSError, ValueError) as error:
        parser.exit(1, f"Cannot fit {options.target or 'the target'}: {error}\n")
    print(f"wrote {options.output}")


if __name__ == "__main__":
    main()
