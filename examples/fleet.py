"""Design one program for a platoon of 12 cars, so that braking does not grow down the line.

Each car follows the one ahead by radar, and hears one number from it. The design is then copied to
60 cars. The model is a textbook one, and its constants are made up.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from figures import command_line, save_or_show

import control_dist as cd
from control_dist import goals

LAG, HEADWAY, NOISE = 0.3, 0.7, 0.05  # of the drive line and of the wanted gap, in seconds


def car(number):
    """The state is the error in the gap, the speed of the car ahead less its own, and its drive."""
    A = [[0, 1, -HEADWAY], [0, 0, -1], [0, 0, -1 / LAG]]
    B = np.zeros((3, 6))
    B[1, 0], B[1, 1], B[2, 5] = 1, number == 0, 1 / LAG
    C = [[0, 0, 1], [3, 0, 0], [0, 0, 1], [0, 0, 0], *np.eye(3)]
    D = np.zeros((7, 6))
    D[3, 5], D[4:, 2:5] = 1, NOISE * np.eye(3)
    return ct.ss(
        A, B, C, D,
        name=f"car{number}",
        inputs=["ahead", "leader", "noise0", "noise1", "noise2", "throttle"],
        outputs=["behind", "gap", "acceleration", "effort", "radar", "closing", "drive"],
    )  # fmt: skip


def platoon(count):
    """The cars, sampled at 0.1 s. The first follows a leader, whose acceleration is in d."""
    cars = [car(number) for number in range(count)]
    return cd.couple(cars, np.eye(count, k=-1), nmeas=3, ncon=1).sample_locally(0.1)


def passed_on(number):
    """The gain from the leader's acceleration to a car's, which is 1 at rest, may not rise."""
    return goals.Gain(1.001, inputs="car0_leader", outputs=f"car{number}_acceleration")


def main():
    folder = command_line(__doc__).parse_args().folder
    short, long = platoon(12), platoon(60)
    fleet = {"groups": "all", "links": short.adjacency, "order": 1, "width": 1}
    designs = {
        "H2 alone": cd.tune(short, goals.H2(), **fleet),
        "string stable": cd.tune(short, goals.H2(), [passed_on(0), passed_on(11)], **fleet),
    }

    numbers = [0, 1, 2, 3, 5, 8, 11, 15, 20, 30, 59]
    figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    for name, K in designs.items():
        report = cd.assess(long, cd.replicate(K, long), [passed_on(k) for k in numbers])
        peaks = [row.achieved for row in report]
        print(f"{name:14} H2 norm {K.gamma:.3f}, highest peak among 60 cars {max(peaks):.3f}")
        ax.plot(np.add(numbers, 1), peaks, "o-", label=name)
    ax.set(xlabel="car", ylabel="peak gain", title="From the leader's acceleration to each car's")
    ax.legend()
    save_or_show(folder, fleet=figure)


if __name__ == "__main__":
    main()
