"""Water removal: speed against hlsvdpropy, and the water that is left.

pip install hlsvdpropy; python benchmarks/hsvd.py
"""

from importlib.util import find_spec

import numpy as np
from measuring import timed

from mrsiflow.data import Timing
from mrsiflow.parallel import use_threads
from mrsiflow.preprocess.hsvd import water_signal

TIMING = Timing(1024, 1 / 2000, 123.25)
LINES = {2.01: 1, 2.35: 0.3, 3.03: 0.7, 3.21: 0.5, 3.56: 0.4, 3.75: 0.3, 3.92: 0.5}


def simulate(count, water_ratio, snr, rng):
    """Return metabolites with noise, a distorted water line, and the noise of a spectral point."""
    t = TIMING.times

    def line(ppm, width_hz):
        return np.exp((2j * np.pi * TIMING.to_hz(ppm) - np.pi * width_hz) * t)

    gaussian = np.exp(-((rng.uniform(0, 12, (count, 1)) * t) ** 2))
    metabolites = gaussian * sum(size * line(ppm, 5) for ppm, size in LINES.items())
    water = gaussian * sum(
        rng.uniform(0.2, 1, (count, 1))
        * np.exp(2j * np.pi * rng.random((count, 1)))
        * line(rng.normal(4.65, 0.06, (count, 1)), rng.uniform(4, 14, (count, 1)))
        for _ in range(5)
    )
    naa, peak = (np.abs(np.fft.fft(x)).max(axis=1, keepdims=True) for x in (metabolites, water))
    noise = rng.standard_normal((count, len(t), 2)) @ [1, 1j] / np.sqrt(2 * len(t))
    return metabolites + noise * naa / snr, water * water_ratio * naa / peak, naa / snr


def left_over(found, water, noise_sd):
    """Return each spectrum's RMS error between 0.2 and 4 ppm, in units of the noise."""
    error = np.fft.fft(found - water)[:, TIMING.band(0.2, 4.0)] / noise_sd
    return np.sqrt(np.mean(np.abs(error) ** 2, axis=1))


def peer_water(fid):
    import hlsvdpropy

    cycles, damping, size, phase = hlsvdpropy.hlsvdpro(fid, 25, sparse=True)[2:6]
    inside = np.abs(cycles) * TIMING.bandwidth / TIMING.mhz <= 0.55
    lines = np.exp(np.outer(np.arange(len(fid)), (damping + 2j * np.pi * cycles)[inside]))
    return lines @ (size * np.exp(1j * phase))[inside]


def per_spectrum(function, fids):
    """Return the water that `function` finds, and its processor seconds for one spectrum."""
    found, seconds = timed(function, fids)
    return np.asarray(found), seconds.cpu / len(fids)


def show(label, errors, seconds):
    print(f"{label:17} {np.median(errors):23.2f} {errors.max():7.2f} {seconds * 1e3:10.2f}")


def main():
    rng = np.random.default_rng(0)
    with use_threads(1):
        print("water / NAA   SNR   error / noise: median   worst   CPU-ms a spectrum")
        for ratio, snr in ((10_000, 30), (100, 100), (100, 10), (100, 30)):
            rest, water, noise_sd = simulate(300, ratio, snr, rng)
            fids = (rest + water).astype(np.complex64)
            found, ours = per_spectrum(lambda fids: water_signal(fids, TIMING), fids)
            errors = left_over(found, water, noise_sd)
            show(f"{ratio:11} {snr:5}", errors, ours)
        if find_spec("hlsvdpropy") is None:
            print("Install hlsvdpropy to compare with it.")
            return
        peer_water(fids[0].astype(complex))
        found, theirs = per_spectrum(
            lambda fids: [peer_water(fid) for fid in fids], (rest + water)[:10]
        )
        errors = left_over(found, water[:10], noise_sd[:10])
        show("hlsvdpropy", errors, theirs)
        print(f"{theirs / ours:.0f} times faster than hlsvdpropy with sparse=True (target 50)")


if __name__ == "__main__":
    main()
