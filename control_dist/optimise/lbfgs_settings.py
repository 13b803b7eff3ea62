"""All that L-BFGS can be told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LbfgsSettings:
    """A descent takes rounds of steps, each with one preconditioner and one set of samples."""

    # The steps in a round.
    steps: int = 10
    # The pairs of steps and changes of the gradient that are kept.
    memory: int = 30
    # A descent has converged when its last rounds fell by less than this, on average.
    tolerance: float = 1e-12
    # How many rounds those are.
    window: int = 2
    # One round within the tolerance is enough if it fell by less than this share of the one before.
    sharp_drop: float = 0.0
    # The tolerance grows by its first size after so many rounds, so that a creep ends.
    patience: float = 40
    # No first trial of a step expects to fall by more than this.
    largest_fall: float = 0.5
    # Unknowns that have grown by this factor may be running away.
    runaway: float = 1e3
    # From then on, a round that doubles them must fall by this much.
    fall_of_doubling: float = 5e-4

    # Wolfe's constant for the fall of a step.
    sufficient_fall: float = 1e-4
    # Wolfe's constant for the slope after a step.
    flatter: float = 0.9
    # The most trials in a line search.
    trials: int = 30
    # The most trials after one that fell enough.
    further_trials: int = 10

    # The most trials in a line search on a noisy function.
    noisy_trials: int = 8
    # After a shortened step on such a function, the next first tries this multiple of its length.
    lengthening: float = 1.5
    # How often a round's move on it is halved before the move is given up.
    retreats: int = 3
    # A trial on it has blown up if it rose by this much.
    blow_up: float = 0.1
    # The parts with this share of the largest blame are then held, if they are no more of all.
    blame: float = 0.05
    # After so many new directions, the length is shortened too.
    redirections: int = 2

    # The width over which a worst case is first smoothed.
    widest: float = 0.3
    # The factor by which that narrows from stage to stage.
    narrowing: float = 6.0
    # The last width.
    narrowest: float = 1e-3
    # A stage is settled to this share of its width.
    settled: float = 0.01
    # The first width of the penalty on the constraints.
    penalty_width: float = 0.03
    # The factor by which that narrows after a stage that ends off the constraints.
    stiffening: float = 4.0
    # The least width of the penalty.
    stiffest: float = 1e-7
    # The solver aims this far inside the constraints.
    aim: float = 2e-4
    # It is content with up to so many times that distance.
    slack: float = 10.0
    # After so many stages that have not halved the violation, only the constraints count.
    stalls: int = 2
    # The share of its time that is left to the later stages, at each stage.
    later_time: float = 0.55
    # The most rounds back to the constraints, from an end outside them.
    restoring_rounds: int = 4
