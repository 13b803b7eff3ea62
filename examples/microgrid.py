"""Voltage loops for a DC microgrid, proven stable whichever lines are open and whatever the loads.

    python examples/microgrid.py

Three converters at 48 V feed loads of constant power, which act as negative resistances.
"""

import control as ct
import numpy as np

import control_dist as cd

FARADS = [2.2e-3, 1.9e-3, 1.7e-3]
HENRIES = [1.8e-3, 2e-3, 2.2e-3]
OHMS = 0.2
SIEMENS = np.array([20, 14, 17])  # Of the lines 0-1, 0-2 and 1-2.
VOLTS = 48


def converter(C, L, watts):
    """From the lines' current, a load current and the command, to the voltage and the current."""
    A = [[watts / VOLTS**2 / C, 1 / C], [-1 / L, -OHMS / L]]
    B = [[1 / C, -1 / C, 0], [0, 0, 1 / L]]
    return ct.ss(A, B, [[1, 0], [1, 0], [1, 0], [0, 1]], 0)


def grid(closed, load):
    """The grid in which each line is `closed` by a share from 0 to 1, with each `load` in W."""
    a, b, c = closed * SIEMENS
    nodes = list(map(converter, FARADS, HENRIES, load))
    return cd.couple(nodes, [[0, a, b], [a, 0, c], [b, c, 0]], nmeas=2, ncon=1, diffusive=True)


def voltage_loop(kv, ki, kint):
    return ct.ss(0, [[1, 0]], kint, [[kv, ki]])


def main():
    plant = cd.uncertain(grid, closed=(np.zeros(3), 1), load=(np.zeros(3), 1000))
    block = cd.blocks.Custom(voltage_loop, kv=(-20, -1, 20), ki=(-20, -1, 20), kint=(-5000, -99, 0))
    K = cd.tune(plant, cd.goals.Step(), cd.goals.Poles(damping=0.3), blocks=block, starts=1)
    print(K.report)


if __name__ == "__main__":
    main()
