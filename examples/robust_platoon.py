"""Prove a platoon stable for a whole range of actuators, and drive it at the edges of that range.

Each drive line is a lag whose gain may be 20% off, and its time constant 30%. The model is a
textbook one, and its constants are made up.
"""

import itertools

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from figures import command_line, save_or_show

import control_dist as cd

LAGS = [0.4, 0.55, 0.3, 0.5, 0.35, 0.6]  # nominal, in seconds
GAIN_ERROR, LAG_ERROR = 0.2, 0.3
HEADWAY = 0.8  # the wanted gap grows by this many metres for each m/s
GUST, NOISE = 0.3, 0.02  # the units of those inputs, in m/s², and in m or m/s


def vehicle(number, gain=1.0, stretch=1.0):
    """A vehicle whose drive line has this gain, and this times the nominal time constant.

    Any drive line in the range is the nominal one with ``mismatch = Δ exposure`` added to its
    throttle, for some stable Δ with a gain of at most 1. For that, ``exposure = W throttle`` with
    ``W = (GAIN_ERROR + (GAIN_ERROR + LAG_ERROR) τ s) / (1 + (1 − LAG_ERROR) τ s)``.
    """
    lag, corner = stretch * LAGS[number], 1 / ((1 - LAG_ERROR) * LAGS[number])
    high = (GAIN_ERROR + LAG_ERROR) / (1 - LAG_ERROR)
    # The states: the error in the gap, the speed, the drive's acceleration, and that of W.
    A = [[0, -1, -HEADWAY, 0], [0, 0, 1, 0], [0, 0, -1 / lag, 0], [0, 0, 0, -corner]]
    B = [
        [1, 0, -HEADWAY * GUST, 0, 0, 0],
        [0, 0, GUST, 0, 0, 0],
        [0, gain / lag, 0, 0, 0, gain / lag],
        [0, 0, 0, 0, 0, corner],
    ]
    C = [[0, 1, 0, 0], [0, 0, 0, GAIN_ERROR - high], [1, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]]
    D = np.zeros((5, 6))
    D[1, 5], D[3, 3], D[4, 4] = high, NOISE, NOISE
    return ct.ss(
        A, B, C, D,
        name=f"car{number}",
        inputs=["speed_ahead", "mismatch", "gust", "radar_noise", "wheel_noise", "throttle"],
        outputs=["speed", "exposure", "gap_error", "radar", "wheel"],
    )  # fmt: skip


def platoon(drive_lines=None):
    """The vehicles, each with its ``(gain, stretch)``. The leader's speed is constant."""
    drive_lines = drive_lines or [(1.0, 1.0)] * len(LAGS)
    vehicles = [vehicle(number, *actual) for number, actual in enumerate(drive_lines)]
    return cd.couple(vehicles, np.eye(len(LAGS), k=-1), nmeas=2, ncon=1)


def edges():
    """Every vehicle at the same corner of the range, and neighbours at opposite corners."""
    corners = list(
        itertools.product((1 - GAIN_ERROR, 1 + GAIN_ERROR), (1 - LAG_ERROR, 1 + LAG_ERROR))
    )
    cases = {f"gain {g:.1f}, lag {s:.1f}": [(g, s)] * len(LAGS) for g, s in corners}
    return cases | {"alternating": [corners[1], corners[2]] * (len(LAGS) // 2)}


def main():
    folder = command_line(__doc__).parse_args().folder
    net = platoon()
    K = cd.hinfsyn(net)
    if K.gamma >= 1:
        raise SystemExit(f"gamma is {K.gamma:.3f}, so the small-gain theorem does not apply")
    print(f"gamma {K.gamma:.2f} < 1: stable for every drive line in the range")

    time = np.linspace(0, 12, 601)
    figure, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
    for name, drive_lines in ({"nominal": None} | edges()).items():
        closed = platoon(drive_lines).lft(K)
        d = np.zeros((closed.ninputs, len(time)))
        d[closed.find_input("car1_gust"), (time >= 1) & (time < 2)] = -1 / GUST
        response = cd.forced_response(closed, time, d)
        gaps = np.array([response.outputs[f"car{k}_gap_error"] for k in range(len(LAGS))])
        stable = "stable" if closed.poles().real.max() < 0 else "UNSTABLE"
        print(f"{name:18} {stable}, largest gap error {np.abs(gaps).max():.3f} m")
        ax.plot(time, gaps[1], label=name)
    ax.set(xlabel="time (s)", ylabel="gap error of car 1 (m)")
    ax.set_title("A gust slows car 1 by 1 m/s² for a second")
    figure.legend(loc="outside right center")
    save_or_show(folder, robust_platoon=figure)


if __name__ == "__main__":
    main()
