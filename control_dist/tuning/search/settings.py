"""How much work a search does. Work is counted and not timed, so a seed gives one result.

The *size* of a problem is about the arithmetic of one evaluation: the squared number of states of
its loops. Its *work* is that size times the steps taken.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    """All that the search can be told, beside the settings of its two solvers."""

    # The size that stands for Python's own work on a scenario.
    overhead: int = 1200
    # From this size on, ten steps take about a second.
    costly: float = 1e5
    # From this many states on, more probes are not worth the 0.5% or so that they gain.
    large: int = 8000
    # Nor are they with so many copies of each unknown, which average the probes' noise.
    copies: int = 50
    # From this many states on, a scenario is worth a thread.
    threaded: int = 70
    # SQP is the solver up to this many unknowns.
    few_unknowns: int = 600
    # For each unit of size, the share by which a round of steps must lower a dense cost.
    tolerance: float = 5e-9
    # The most that is asked, which is what a sampled cost must fall.
    sampled_tolerance: float = 1.5e-3
    # What a sampled cost must fall from `large` states on.
    large_tolerance: float = 2.5e-3
    # What a costly design must fall, if it is only the start of another.
    rough_tolerance: float = 0.05
    # A solver aims this far inside a hard limit of which it has only samples.
    sampled_aim: float = 4e-3

    # The most starts, unless the user gives their number.
    most_starts: int = 24
    # No further start is begun after this work.
    work: float = 2.5e6
    # Nor is one after this work, if none has been made stable.
    rescue_work: float = 2e7
    # A step on a worst case counts as so many on a single norm.
    worst_case: float = 2.5
    # The search is content once so many starts have ended at the best value.
    agreeing: int = 3
    # Where the starts are variants of one design, at least so many are drawn at random too.
    least_drawn: int = 4
    # Two values count as the same within this share.
    same: float = 3e-3
    # The steps of every start, and of the best few that have not converged by then.
    heats: tuple[int, int] = 40, 100
    # How many those few are.
    finalists: int = 2
    # They must be within this share of the best.
    promising: float = 0.1
    # How often a random start is drawn again because it is unstable.
    redraws: int = 4
    # The rungs of the ladders that are tried whatever the work.
    least_rungs: int = 6

    # While a loop is stabilised, every state has this noise and this weight in natural units.
    regularisation: float = 0.03
    # The steps at each discount.
    stabilising_steps: int = 15
    # Those for a sampled cost or a costly problem.
    fewer_steps: int = 6
    # A sampled cost takes half of those while each discount is below this share of the last.
    quick_fall: float = 0.25
    # The most discounts.
    most_discounts: int = 120
    # The continuation can creep while the gains grow, so it is judged over so many discounts.
    patience: int = 6
    # It has stalled if those fell by less than this share.
    progress: float = 0.005

    # The weight of the barrier that keeps a loop stable with all links down.
    barrier: float = 0.003
    # The most weight with which a continuation on that barrier begins.
    strongest_barrier: float = 0.2
    # The share of the time left for any part of a search that another follows.
    time_share: float = 0.4
    # How often the search goes on from what the check has found.
    most_checks: int = 20


SETTINGS = SearchSettings()
