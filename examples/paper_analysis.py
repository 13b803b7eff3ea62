"""The two-node example of Steentjes, Lazar and Van den Hof: bound the H2 norm of a network."""

import control as ct
import numpy as np

import control_dist as cd


def main():
    # x⁺ = x / 2 + s / 10 + d, and o = z = x.
    node = ct.ss(0.5, [[0.1, 1]], [[1], [1]], 0, dt=1)
    net = cd.Network([node, node], [[0, 1], [1, 0]])

    # The paper's certificate proves every bound above the root of X₁ + X₂.
    papers = cd.Certificate(1.871, storage=[7 / 4, 7 / 4], supply={(0, 1): np.diag([-0.2, 0.2])})
    ours = cd.analyze(net)

    print(f"H2 norm:            {cd.h2norm(net):.5f}")
    print(f"Bound from analyze: {ours.gamma:.5f}, verified: {ours.verify(net)}")
    print(f"The paper's bound:  {papers.gamma:.5f}, verified: {papers.verify(net)}")


if __name__ == "__main__":
    main()
