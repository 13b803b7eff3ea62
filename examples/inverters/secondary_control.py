"""Take a microgrid's secondary control from its nonlinear model to C.

Six inverters under droop control restore the frequency together, and share any load in the ratio
of their ratings. A seventh then joins. The model is a textbook one, and its constants are made up.
"""

import argparse
import tempfile
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_dist as cd
from control_dist import blocks, goals

# A unit's droop is the inverse of its rating, so equal controls mean equal shares of the ratings.
RATINGS = np.array([1, 2, 1, 0.5, 2, 1, 1.5])
# The ends of each line, and its susceptance.
LINES = [(0, 1, 2), (1, 2, 3), (2, 3, 1.5), (3, 4, 2), (4, 5, 2.5), (5, 0, 1), (5, 6, 2)]
LOADS = np.array([0.3, -0.4, 0.2, 0.1, -0.3, 0.1, 0])  # beyond what each unit is set to give
LAG, PERIOD = 0.1, 0.05  # of the power filter and of the controller, in seconds
LIMITS = (-0.5, 0.5)

ERROR = goals.Step(inputs="load", outputs="f")
ROBUST = [goals.Margins(disk=0.8), goals.Poles(decay=0.1)]
AVERAGING = blocks.Consensus(kp=0)


def microgrid(count):
    """The nonlinear model of the first units, and its operating point."""
    lines = np.zeros((len(RATINGS), len(RATINGS)))
    for one, other, susceptance in LINES:
        lines[one, other] = lines[other, one] = susceptance

    def rates(t, x, inputs, params):
        angle, f = np.split(x, 2)
        load, u = np.split(inputs, 2)
        power = load + (lines[:count, :count] * np.sin(angle[:, None] - angle)).sum(1)
        return np.append(f, (u - f - power / RATINGS[:count]) / LAG)

    angle, speed, load, u, f = (
        [f"{name}[{k}]" for k in range(count)] for name in ("angle", "speed", "load", "u", "f")
    )
    G = ct.nlsys(
        rates, lambda t, x, *_: x[count:], states=angle + speed, inputs=load + u, outputs=f
    )
    inputs = np.append(LOADS[:count], np.zeros(count))
    return G, ct.find_operating_point(G, np.zeros(2 * count), inputs)


def sampled_network(G, point):
    """The linear model, with a node for each unit."""
    linear = ct.linearize(G, point, copy_names=True)
    P = cd.lqg_plant(linear, Q=linear.C.T @ linear.C, disturbances="load")
    return ct.c2d(cd.partition(P, G.noutputs, G.noutputs), PERIOD)


def load_step(G, point, K):
    """The times, frequencies and controls after a step at unit 3, with a tenth of messages lost."""
    times = np.arange(0, 80, 2 * PERIOD)
    loads = LOADS[: G.noutputs, None] + np.outer(np.eye(G.noutputs)[3], times >= 1)
    limited = cd.with_limits(K, LIMITS)
    response = cd.sampled_response(
        G, limited, times, loads, point.states, operating_point=point, loss=0.1
    )
    f, u = np.split(np.asarray(response.outputs), 2)
    print(f"  after a load step: error {abs(f[:, -1]).max():.4f}, controls {u[:, -1].round(3)}")
    return times, f, u


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="save the figure here")
    folder = parser.parse_args().folder
    options = {"blocks": AVERAGING, "groups": "all", "allow_drift": True}

    G, point = microgrid(6)
    K = cd.tune(sampled_network(G, point), ERROR, ROBUST, delay=2, **options)
    print("Six units: ki {ki:.1f}, ka {ka:.1f}".format(**K.parameters[0]))
    times, f, u = load_step(G, point, K)

    G, point = microgrid(7)
    K = cd.tune(sampled_network(G, point), ERROR, ROBUST, start=K, nodes=[5, 6], **options)
    print("The seventh and its neighbour: ki {ki:.1f}, ka {ka:.1f}".format(**K.parameters[6]))
    load_step(G, point, K)

    with tempfile.TemporaryDirectory() as code:
        files = cd.export_c(K, code, prefix="unit", limits=LIMITS, by_group=True)
        print(*(file.name for file in files))

    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4.5), layout="constrained")
    top.plot(times, f.T)
    top.set(ylabel="frequency error", title="A load step at unit 3, with a tenth of messages lost")
    bottom.plot(times, u.T, label=[f"unit {k}" for k in range(6)])
    bottom.set(xlabel="time, s", ylabel="control", xlim=(0, 25))
    bottom.legend(ncols=3)
    if folder is None:
        plt.show()
    else:
        folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(folder / "microgrid.png", dpi=100)
        print(f"Wrote {folder / 'microgrid.png'}")


if __name__ == "__main__":
    main()
