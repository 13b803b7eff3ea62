"""`from_andes` against ANDES's own eigenvalues, and `partition(labels=)`, on which it rests."""

import re
from pathlib import Path

import control as ct
import numpy as np
import pytest
from special_plants import andes_cases

import control_dist as cd

pytestmark = pytest.mark.filterwarnings("ignore:::andes", "ignore:::sympy")

MATRICES = np.array([[-1.0, 1], [1, -2]]), np.eye(2), np.eye(2), 0


def test_labels_name_matrices_and_serve_in_the_lists():
    labels = {"states": ["a.x", "a.x"], "inputs": ("p", "q"), "outputs": np.array(["r", "s"])}
    net = cd.partition(MATRICES, 2, 2, controls=[["q"], ["p"]], labels=labels)
    assert net.assignment["states"] == [["a_x_2"], ["a_x"]]
    assert net.assignment["measurements"] == [["s"], ["r"]]
    reduced = cd.partition(MATRICES, 2, 2, E=[0, 1], labels={"states": ["algebraic", "state"]})
    assert reduced.state_labels == ["state"]


@pytest.mark.parametrize(
    ("labels", "error", "message"),
    [
        (["a", "b"], TypeError, "must be a dict"),
        ({"input": ["a", "b"]}, ValueError, "takes only"),
        ({"inputs": "ab"}, ValueError, "1 names, but P has 2"),
        ({"states": [1, 2]}, TypeError, "as text"),
    ],
)
def test_bad_labels_are_refused(labels, error, message):
    with pytest.raises(error, match=message):
        cd.partition(MATRICES, 2, 2, labels=labels)


@pytest.fixture
def load(tmp_path):
    get_case = pytest.importorskip("andes").get_case
    return lambda case, *devices: andes_cases.loader(tmp_path)(get_case(case), devices)


def eigenvalues_of(system):
    assert system.EIG.run()
    return system.EIG.mu


def assert_same(poles, others):
    assert len(poles) == len(others)
    distances = abs(poles[:, None] - others)
    assert max(distances.min(0).max(), distances.min(1).max()) < 1e-5


def test_kundurs_case_and_its_stabiliser(load):
    system = load("kundur/kundur_full.xlsx")
    net = cd.models.from_andes(system)
    assert_same(net.poles(), eigenvalues_of(system))
    node = {kind: lists[2] for kind, lists in net.assignment.items()}
    assert (node["controls"], node["measurements"]) == (["vi EXDC2 3"], ["omega GENROU 3"])
    assert all(state.endswith(" 3") for state in node["states"])

    # A stabiliser of ANDES's own does what the same one does from our measurement to our control.
    s = ct.tf("s")
    stages = 8 * (0.3 * s + 1) / (0.1 * s + 1) * (0.2 * s + 1) / (0.05 * s + 1) * s / (s + 0.1)
    settings = {"avr": 3, "MODE": 1, "KS": 8, "T1": 0.3, "T2": 0.1, "T3": 0.2, "T4": 0.05}
    settings |= {"T5": 10, "T6": 10} | {f"A{k}": 0 for k in range(1, 7)}

    def poles_under(stabiliser):
        K = ct.append(*map(ct.ss, [0 * s, 0 * s, stabiliser, 0 * s]))
        # ANDES gives every stabiliser a frequency meter, which has two poles of its own.
        return np.append(net.lft(K).poles(), [-50, -10])

    filters = {"A1": 0.02, "A2": 1e-3, "A3": 0.03, "A4": 2e-3}
    system = load("kundur/kundur_full.xlsx", ("IEEEST", settings | filters))
    expected = poles_under(stages / (1e-3 * s**2 + 0.02 * s + 1) / (2e-3 * s**2 + 0.03 * s + 1))
    assert_same(cd.models.from_andes(system).poles(), expected)
    assert_same(eigenvalues_of(system), expected)

    # Filters without time constants are common, and leave equations of index 2.
    system = load("kundur/kundur_full.xlsx", ("IEEEST", settings))
    assert_same(cd.models.from_andes(system).poles(), poles_under(stages))


def test_a_case_without_exciters_is_refused(load):
    with pytest.raises(ValueError, match="no exciter"):
        cd.models.from_andes(load("5bus/pjm5bus.xlsx"))


def test_andes_is_neither_imported_nor_guessed():
    with pytest.raises(TypeError, match=r"andes\.load"):
        cd.models.from_andes("kundur.xlsx")
    sources = Path(cd.__file__).parent.rglob("*.py")
    importing = re.compile(r"^\s*(import|from) andes", re.M)
    assert not [path for path in sources if importing.search(path.read_text(encoding="utf-8"))]
