"""Saving and loading, and refusing files that are not what they claim to be."""

import copy
import io
import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import control as ct
import networkx as nx
import numpy as np
import pytest
from random_networks import assert_same, random_network

from control_dist import (
    Controller,
    Network,
    assess,
    dead_time,
    goals,
    h2norm,
    h2syn,
    h2tune,
    hinfsyn,
    load,
    models,
    partition,
    save,
    tracking_plant,
)
from control_dist.controllers.controller import (
    FixedStates,
    Guarantee,
    TuningRecord,
    controller_from,
    fixed_states,
    tuning_record,
)
from control_dist.controllers.fixed import with_delay
from control_dist.controllers.parameters import Parameters, ParameterSet
from control_dist.controllers.report import Finding, Report
from control_dist.network.network import parts_of
from control_dist.network.origin.record import origin_of

DATA = Path(__file__).parents[1] / "data"
VERSION_1 = DATA / "triangle_controller_v1.npz"


def assert_identical(found, original):
    assert type(found) is type(original) and repr(found) == repr(original)
    assert_same(found, original, 0)
    for one, other in zip(
        [found, *found.subsystems], [original, *original.subsystems], strict=True
    ):
        assert one.state_labels == other.state_labels
        assert (one.input_labels, one.output_labels) == (other.input_labels, other.output_labels)
    assert (found.nmeas, found.ncon) == (original.nmeas, original.ncon)
    np.testing.assert_array_equal(found.widths.toarray(), original.widths.toarray())
    if isinstance(original, Controller):
        for field in ("gamma", "evidence", "objective", "parameters"):
            assert getattr(found, field) == getattr(original, field)
        assert list(found.report or ()) == list(original.report or ())
        assert repr(tuning_record(found)) == repr(tuning_record(original))
        assert fixed_states(found) == fixed_states(original)
        assert repr(found.certificate) == repr(original.certificate)


def interleaved():
    P = ct.ss(models.triangle(), inputs=["α", "b", "c", "d", "e", "f"])
    states, backwards = [[4, 5], [3, 2], [0, 1]], [[2], [1], [0]]
    rest = dict.fromkeys(("disturbances", "controls", "measurements"), backwards)
    return partition(P, 3, 3, states=states, performance=states, **rest)


def renamed():
    K = load(VERSION_1)
    K.update_names(name="K_v1.2", inputs=["α", "a\n.b", "\ud800"])
    return K


def with_record(guarantee, fixed=None, nmeas=0):
    """Two nodes, of which one has no state and the other waits a sample for its message."""
    sender, receiver = ct.ss([], [], [], [[1], [2]], 1), ct.ss(0, [[1, 0]], 3, [[0, 4]], 1)
    net = Network([sender, receiver], [[0, 0], [1, 0]], nmeas)
    return controller_from(parts_of(net), guarantee, fixed)


def with_everything():
    """Three nodes with an integrator each, a delay for each link, and all that a search leaves."""
    node = ct.ss(1, [[0.1, 0.2, 1]], [[1], [2], [3]], np.full((3, 3), 0.1) * [0, 0, 1], 1)
    parts = parts_of(Controller([node] * 3, 1 - np.eye(3)))
    fixed = FixedStates(np.array([1, 0, 3, 2, 1, 1]), np.arange(3), np.array([0.5, 0, 2]))
    nodes, fixed, *_ = with_delay(parts.nodes, fixed)
    parts = replace(parts.plain(nodes, 1), names=("pump", "", "<b>"))
    rows = [
        Finding("H2()", np.inf, np.inf, False, 1, "computed"),
        Finding("Poles(\n)", np.float64(1 / 3), -0.1, np.True_, np.int64(0), "estimated"),
    ]
    sets = [
        ParameterSet("PID", np.array([2, 0]), {"kp": np.array([0.1, np.pi]), "ki": np.ones(2)}),
        ParameterSet("Static", np.array([1]), {"gain": np.arange(6.0).reshape(1, 2, 3)}),
    ]
    report = Report(rows, ["H2 norm", "damping"], "time limit", 1)
    record = TuningRecord(report, Parameters(sets, 3, parts.names), ("a", "b", "a"))
    return controller_from(parts, Guarantee(), fixed, record=record)


SYSTEMS = {
    "all fields": with_everything,
    "after a failure": lambda: with_everything().without([(1, 0)], [2]),
    "renamed": renamed,
    "estimated": lambda: with_record(Guarantee(2.0, "estimated"), FixedStates(np.int64(1))),
    "other norm": lambda: with_record(Guarantee(np.float64(2), "computed", "hinf")),
    "outputs marked as measurements": lambda: with_record(Guarantee(), nmeas=1),
    "continuous": lambda: random_network(np.random.default_rng(0), 4, dt=0)[0],
    "unspecified period": lambda: random_network(np.random.default_rng(1), 3, dt=True)[0],
    "static": lambda: Network([ct.tf(2, 1)], [[0]], name="gain"),
    "named nodes": lambda: models.oscillators(1, 1, nx.path_graph(["pump", "tank 1.5"])),
    "interleaved": interleaved,
    "unproven": lambda: Controller([ct.tf(1, [1, 1])] * 2, np.zeros((2, 2))),
    "centralized": lambda: h2syn(models.triangle(), structure="centralized"),
    "distributed": lambda: h2syn(interleaved()),
    "certified for the other norm": lambda: hinfsyn(models.triangle()),
    "tuned": lambda: h2tune(interleaved(), delay=2, order=[0, 1, 2], integral=1),
    "tuned for two models": lambda: h2tune([models.cycle(3, 0), models.cycle(3, 1)], order=0),
    "closed loop": lambda: models.triangle().lft(load(VERSION_1)),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_comes_back_the_same(name, tmp_path):
    system = SYSTEMS[name]()
    save(tmp_path / "system", system)
    assert [path.name for path in tmp_path.iterdir()] == ["system"]
    for back in (
        load(tmp_path / "system"),
        pickle.loads(pickle.dumps(system)),
        copy.deepcopy(system),
    ):
        assert_identical(back, system)
        if name == "distributed":
            np.testing.assert_array_equal(back.certificate.shares, system.certificate.shares)
            assert back.certificate.verify(interleaved().lft(back))


def test_a_version_1_file_opens_whole():
    K = load(VERSION_1)
    assert type(K) is Controller and (K.name, K.dt, K.nnodes) == ("triangle_controller", 0.1, 3)
    assert (K.input_labels, K.output_labels) == (["y[0]", "y[1]", "y[2]"], ["u[0]", "u[1]", "u[2]"])
    closed = models.triangle().lft(K)
    assert 0.17175 < h2norm(closed) < K.gamma == K.certificate.gamma < 0.1735
    assert K.certificate.verify(closed)
    assert (K.evidence, K.objective, K.certificate.objective) == ("certificate", "h2", "h2")
    assert fixed_states(K) == FixedStates()
    assert_same(Network(K.subsystems, K.adjacency, widths=K.widths), K, 0)


@pytest.mark.parametrize("origin", ["refined", "centralized"])
def test_a_version_1_gamma_without_a_certificate_was_computed(origin):
    K = load(DATA / f"triangle_{origin}_v1.npz")
    assert (K.evidence, K.objective, K.delay, K.certificate) == ("computed", "h2", 0, None)
    closed = models.triangle(control_weight=0.1, noise=0.01).lft(K)
    # gamma is the norm rounded up in its sixth digit.
    assert K.gamma == pytest.approx(ct.norm(closed, 2), rel=1e-5)


def test_a_certified_version_2_file_opens_whole():
    K = load(DATA / "triangle_controller_v2.npz")
    assert type(K) is Controller and (K.name, K.dt, K.nnodes) == ("triangle_controller", 0.1, 3)
    assert (K.input_labels, K.output_labels) == (["y[0]", "y[1]", "y[2]"], ["u[0]", "u[1]", "u[2]"])
    assert (K.evidence, K.objective, fixed_states(K)) == ("certificate", "h2", FixedStates())
    closed = models.triangle(control_weight=0.1, noise=0.01).lft(K)
    assert (ct.norm(closed, 2), K.gamma) == pytest.approx((0.225977, 0.227723), abs=1e-6)
    assert K.gamma == K.certificate.gamma and K.certificate.verify(closed)


def test_a_tuned_version_2_file_opens_whole():
    K = load(DATA / "triangle_tuned_v2.npz")
    assert (K.name, K.evidence, K.certificate) == ("triangle_tuned", "computed", None)
    assert K.delay == 2 and len(fixed_states(K).integrators)
    # One state each, two messages that wait two samples, and an integrator at the first node.
    assert [node.nstates for node in K.subsystems] == [6, 5, 5]
    np.testing.assert_array_equal(K.widths.toarray(), 1 - np.eye(3))
    closed = models.triangle(control_weight=0.1, noise=0.01).lft(K)
    assert (ct.norm(closed, 2), K.gamma) == pytest.approx((0.2294564, 0.2294566), abs=1e-7)


def test_a_tuned_version_3_file_opens_whole():
    K, net = load(DATA / "triangle_tuned_v3.npz"), models.triangle(control_weight=0.1, noise=0.01)
    np.testing.assert_array_equal(K.delay.toarray(), [[0, 1, 2], [1, 0, 1], [3, 1, 0]])
    assert (K.report.stopped, K.report.soft) == ("converged", 1)
    assert [(row.goal, row.met) for row in K.report] == [
        ("H2()", True),
        ("Margins(disk=0.5)", True),
    ]
    assert K.report[0].achieved == pytest.approx(ct.norm(net.lft(K), 2), rel=1e-5)
    assert K.parameters[0] == {"kp": -3.91908, "ki": -0.05, "kd": 0, "tf": 0}
    integrators = [K.state_labels[k] for k in fixed_states(K).integrators]
    assert integrators == [f"integral_y[{k}]" for k in range(3)]


def test_a_grouped_version_3_file_opens_whole():
    K = load(DATA / "triangle_grouped_v3.npz")
    assert tuning_record(K).groups == ("a", "b", "a") and K.parameters[0] == K.parameters[2]
    for node, local in enumerate(K.subsystems):
        gain, lead, lag = (K.parameters[node][name] for name in ("gain", "lead1", "lag1"))
        block = ct.tf([gain * lead, gain], [lag, 1]).sample(0.1, "tustin")
        assert local(0.5j) == pytest.approx(block(0.5j))


def test_a_version_4_plant_opens_with_its_dead_times_and_its_continuous_network():
    net = load(DATA / "rooms_plant_v4.npz")
    origin = origin_of(net)
    assert origin.dead_times.times.tolist() == [0.3, 0.3]
    assert (origin.sampling.period, origin.sampling.exact) == (0.2, False)
    rooms = ct.ss([[-1, 0.5], [0.5, -1]], np.eye(2), np.eye(2), 0)
    exact = tracking_plant(dead_time(rooms, 0.3, dt=0.2))
    K = ct.ss([], [], [], np.diag([2.0, 3.0]), 0.2)
    (row,) = assess(net, K, goals.H2(inputs="r", outputs="e"))
    assert row.achieved == pytest.approx(ct.norm(exact.lft(K)[:2, :2], 2), rel=1e-3)
    assert row.achieved != pytest.approx(ct.norm(ct.ss(net).lft(K)[:2, :2], 2), rel=5e-3)


def test_a_version_4_controller_opens_whole():
    K = load(DATA / "rooms_controller_v4.npz")
    assert (K.gamma, K.evidence) == (pytest.approx(1.88426), "searched")
    (row,) = K.report
    assert (row.goal, row.model, row.worst) == ("H2()", "rooms", {"wall": 0.3})
    assert K.report.starts == pytest.approx([1.8842577, 1.8842585], abs=1e-7)
    assert K.report.unlimited == (0,)
    proof = K.report.robustness
    assert (proof.lower, proof.upper, proof.evidence) == (1, np.inf, "certificate")
    assert (tuning_record(K).groups, tuning_record(K).diffusive) == (("all", "all"), (0, 1))


def test_a_version_1_controller_built_by_hand_has_no_evidence(tmp_path):
    with np.load(VERSION_1) as file:
        dropped = {name: lambda a: None for name in file if name.startswith("certificate_")}
    K = load(rewritten(tmp_path / "K.npz", {"gamma": None}, **dropped))
    assert (K.gamma, K.evidence, K.certificate) == (np.inf, None, None)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda K: setattr(K, "name", 5), "name"),
        (lambda K: setattr(K, "name", {1}), "neither text nor a number"),
        (lambda K: setattr(K.certificate, "gamma", 9.0), "lower than its certificate"),
        (lambda K: setattr(K.certificate, "margin", None), "certificate"),
        (lambda K: K.certificate.storage[0].fill(np.nan), "not finite"),
        (lambda K: K.certificate.storage.pop(), "number of nodes"),
    ],
)
def test_what_could_not_be_loaded_is_not_saved(spoil, message, tmp_path):
    K, path = load(VERSION_1), tmp_path / "K.npz"
    save(path, K)
    before = path.read_bytes()
    spoil(K)
    with pytest.raises(ValueError, match=f"cannot save.*{message}.*Nothing was written"):
        save(path, K)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("no space left")

    save(tmp_path / "net.npz", models.triangle())
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        save(tmp_path / "net.npz", models.cycle(5))
    assert load(tmp_path / "net.npz").nnodes == 3 and len(list(tmp_path.iterdir())) == 1


def test_mistaken_arguments(tmp_path):
    with pytest.raises(TypeError, match=r"save\(path, sys\)"):
        save(models.triangle(), tmp_path / "net.npz")
    with pytest.raises(FileNotFoundError, match="folder"):
        save(tmp_path / "absent" / "net.npz", models.triangle())
    with pytest.raises(OSError, match="not an ordinary file"):
        save(tmp_path, models.triangle())
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent.npz")


def rewritten(path, header=None, source=VERSION_1, **changes):
    """A file with some fields of its header and some arrays changed."""
    with np.load(source) as file:
        arrays = dict(file)
    fields = json.loads(arrays["header"].tobytes()) | (header or {})
    arrays["header"] = np.frombuffer(json.dumps(fields).encode(), np.uint8)
    arrays |= {name: change(arrays[name]) for name, change in changes.items()}
    np.savez_compressed(path, **{name: a for name, a in arrays.items() if a is not None})
    return path


def test_a_compressed_big_endian_copy_opens(tmp_path):
    path = rewritten(tmp_path / "K.npz", data=lambda data: data.astype(">f8"))
    assert_identical(load(path), load(VERSION_1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 5}}, "newer.*upgrade"),
        ({"header": {"version": "1"}}, "version"),
        ({"header": {"format": "other"}}, "not written by"),
        ({"header": {"type": "Other"}}, "type"),
        ({"header": {"dt": -1}}, "dt"),
        ({"header": {"gamma": 0.01}}, "lower than its certificate"),
        ({"header": {"gamma": np.nan}}, "gamma"),
        ({"header": {"name": None}}, "name"),
        ({"header": {"node_names": ["a"]}}, "node_names"),
        ({"header": {"labels": {"x": [["x", 10**15]]}}}, "number of labels"),
        ({"header": {"labels": {"x": [3]}}}, "label of x"),
        ({"data": lambda a: None}, "data"),
        ({"data": lambda a: a * np.nan}, "finite"),
        ({"data": lambda a: a.astype(object)}, "real numbers"),
        ({"sizes": lambda a: a * 10**12}, "sizes"),
        ({"links": lambda a: a[:, ::-1]}, "links"),
        ({"indices": lambda a: a + 1000}, "indices"),
        ({"indices": lambda a: a * 0}, "indices"),
        ({"indices": lambda a: np.r_[a[:-1], a[-1] - 1]}, "two nodes"),
        ({"indptr": lambda a: a[::-1]}, "indptr"),
        ({"certificate_storage": lambda a: a * np.nan}, "certificate is not finite"),
        ({"order_x": lambda a: a * 0}, "repeats"),
    ],
)
def test_a_file_that_makes_no_sense_is_refused(changes, message, tmp_path):
    with pytest.raises(ValueError, match=f"cannot load .*K.npz.: .*{message}"):
        load(rewritten(tmp_path / "K.npz", **changes))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"evidence": "hearsay"}, "evidence is unknown"),
        ({"evidence": "computed"}, "evidence and certificate"),
        ({"gamma": None}, "come together"),
        ({"objective": ["h2"]}, "objective"),
        ({"delay": 0.5}, "delay"),
        ({"delay": 2}, "no states for their delay"),
        ({"arrays": None}, "list its arrays"),
        ({"arrays": []}, "not its own"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(header, message, tmp_path):
    save(path := tmp_path / "K.npz", load(VERSION_1))
    for source in (DATA / "triangle_controller_v2.npz", path):
        with pytest.raises(ValueError, match=f"cannot load .*{message}"):
            load(rewritten(tmp_path / "changed.npz", header, source))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"groups": ["a", "b"]}}, "one string a node"),
        ({"header": {"delay": 1}}, "do not wait as long"),
        ({"delays": lambda a: a[[1, 0, 2, 3, 4, 5]]}, "do not wait as long"),
        ({"delays": lambda a: a + 1}, "no states for their delay"),
        ({"delays": lambda a: a - 1}, "'delays' is out of range"),
        ({"integrators": lambda a: a + 1}, "waiting message"),
        ({"integrators": lambda a: a * 0}, "repeats a state"),
        ({"integrator_weights": lambda a: -a}, "negative"),
        ({"report": lambda a: a * np.nan}, "no valid value for 'H2"),
        ({"report": lambda a: a * 4}, "wrongly calls"),
        ({"parameter_nodes": lambda a: a * 0}, "two blocks"),
        ({"parameter_nodes": lambda a: a + 1}, "out of range"),
        ({"parameter_values": lambda a: a + np.inf}, "not finite"),
    ],
)
def test_a_record_that_makes_no_sense_is_refused(changes, message, tmp_path):
    save(path := tmp_path / "K.npz", with_everything())
    with pytest.raises(ValueError, match=f"cannot load .*{message}"):
        load(rewritten(path, source=path, **changes))


def spoiled(value):
    """Copies of a JSON value, each with one part of the wrong kind."""
    yield -1
    if isinstance(value, dict):
        yield from (value | {key: bad} for key in value for bad in spoiled(value[key]))
    elif isinstance(value, list):
        for k, item in enumerate(value):
            yield from ([*value[:k], bad, *value[k + 1 :]] for bad in spoiled(item))
    else:
        yield [[]]


def test_every_part_of_a_record_is_checked(tmp_path):
    save(path := tmp_path / "K.npz", with_everything())
    with np.load(path) as file:
        header = json.loads(file["header"].tobytes())
    fields = {name: header[name] for name in ("report", "parameters", "groups", "delay")}
    cases = [{"header": changed} for changed in list(spoiled(fields))[1:]]
    for name in header["arrays"]:
        if name.startswith(("report", "parameter", "integrator", "delays")):
            cases += [{name: lambda a: np.append(a, 1)}, {name: lambda a: a.astype(np.float32)}]
    assert len(cases) > 60
    for case in cases:
        with pytest.raises(ValueError, match="it is damaged"):
            load(rewritten(tmp_path / "changed.npz", source=path, **case))


def test_a_copy_without_the_certificate_is_refused(tmp_path):
    save(path := tmp_path / "K.npz", load(VERSION_1))
    with np.load(path) as file:
        dropped = {name: lambda a: None for name in file if name.startswith("certificate_")}
    with pytest.raises(ValueError, match=r"certificate_gamma.* are missing"):
        load(rewritten(path, source=path, **dropped))


@pytest.mark.parametrize("version", [1, 3])
def test_a_damaged_directory_drops_no_array(version, tmp_path):
    save(path := tmp_path / "K.npz", load(VERSION_1))
    whole = (VERSION_1 if version == 1 else path).read_bytes()
    # The high bytes of the lengths of a directory entry's name, extra field and comment.
    for offset in (29, 31, 33):
        damaged = bytearray(whole)
        damaged[whole.rindex(b"data.npy") - 46 + offset] ^= 0x10
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            load(path)


def test_every_array_is_needed_and_checked(tmp_path):
    with np.load(VERSION_1) as file:
        names = [name for name in file if name not in ("header", "certificate_delayed")]
    for name in names:
        for change in (lambda a: None, lambda a: np.append(a, 1), lambda a: np.full((2, 2), -1)):
            with pytest.raises(ValueError, match="cannot load"):
                load(rewritten(tmp_path / "K.npz", **{name: change}))


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path, original = VERSION_1.read_bytes(), tmp_path / "K.npz", load(VERSION_1)
    for length in range(0, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            load(path)
    for place in range(0, len(whole), 37):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            found = load(path)
        except ValueError as error:
            assert "cannot load" in str(error)
        else:
            assert_same(found, original, 0)
            assert found.certificate.gamma == original.gamma


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", A=np.eye(2))
    (tmp_path / "pickle.npz").write_bytes(pickle.dumps(models.triangle()))
    for name, message in (("other.npz", "not written by"), ("pickle.npz", r"not an \.npz")):
        with pytest.raises(ValueError, match=message):
            load(tmp_path / name)


def test_oversized_files_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"too large.*max_bytes"):
        load(VERSION_1, max_bytes=1000)
    with pytest.raises(ValueError, match="too large"):
        load(rewritten(tmp_path / "packed.npz", data=lambda a: np.zeros(3_000_000)))

    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        claim, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    with zipfile.ZipFile(tmp_path / "claim.npz", "w") as archive:
        archive.writestr("data.npy", claim.getvalue())
    with pytest.raises(ValueError, match="claims 8,000,000,000,000 bytes"):
        load(tmp_path / "claim.npz")
