"""What a file says of a search's results: the report, the blocks' parameters and the groups."""

import math
from typing import Any

import numpy as np

from ..controllers.controller import TuningRecord
from ..controllers.parameters import Parameters, ParameterSet
from ..controllers.report import STOPS, Finding, Report
from ..controllers.robustness import Robustness, Values
from ..network.parts import Parts
from .encoding import Arrays, DamageError, is_count, reals, require, whole

# No search calls a goal met above this value.
_HIGHEST_MET = 1.01


def encode_record(record: TuningRecord) -> tuple[dict[str, Any], Arrays]:
    """The fields of the header, and the arrays."""
    fields: dict[str, Any] = {"report": None, "parameters": None, "groups": record.groups}
    fields["diffusive"] = record.diffusive
    arrays: Arrays = {}
    if (report := record.report) is not None:
        goals = [
            {"quantity": quantity}
            | {name: getattr(row, name) for name in ("goal", "met", "model", "evidence")}
            | ({"worst": row.worst.listed()} if row.worst else {})
            for row, quantity in zip(report, report.quantities, strict=True)
        ]
        fields["report"] = {"goals": goals, "stopped": report.stopped, "soft": report.soft}
        fields["report"] |= {"starts": len(report.starts), "unlimited": report.unlimited}
        if report.robustness:
            fields["report"]["robustness"] = _encoded(report.robustness)
        arrays["report_starts"] = np.array(report.starts, float)
        # JSON has no infinity.
        figures = [(row.value, row.achieved) for row in report]
        arrays["report"] = np.array(figures, float).reshape(-1, 2)
    if sets := record.parameters and record.parameters.sets:
        fields["parameters"] = [
            {
                "block": block,
                "nodes": len(nodes),
                "shapes": {name: array.shape[1:] for name, array in values.items()},
            }
            for block, nodes, values in sets
        ]
        numbers = [np.ravel(array) for each in sets for array in each.values.values()]
        arrays["parameter_nodes"] = np.concatenate([each.nodes for each in sets]).astype(np.int64)
        arrays["parameter_values"] = np.concatenate([np.zeros(0), *numbers])
    return fields, arrays


def decode_record(parts: Parts, header: dict[str, Any], arrays: Arrays) -> TuningRecord:
    """What `encode_record` was given."""
    report, sets, groups = (header.get(name, 0) for name in ("report", "parameters", "groups"))
    if groups is not None:
        require(
            isinstance(groups, list)
            and len(groups) == len(parts.nodes)
            and all(isinstance(label, str) for label in groups),
            "'groups' must have one string a node",
        )
    diffusive = header.get("diffusive", [])
    require(
        isinstance(diffusive, list)
        and all(is_count(node) and node < len(parts.nodes) for node in diffusive),
        "'diffusive' must list nodes",
    )
    return TuningRecord(
        None if report is None else _report(report, arrays),
        None if sets is None else _parameters(sets, parts, arrays),
        None if groups is None else tuple(groups),
        tuple(diffusive),
    )


def _report(fields: Any, arrays: Arrays) -> Report:
    match fields:
        case {"goals": list(goals), "stopped": stopped, "soft": soft}:
            require(stopped in (None, *STOPS), "its report has an unknown reason for stopping")
            require(is_count(soft) and soft <= len(goals), "its report miscounts the soft goals")
        case _:
            raise DamageError("its report is not valid")
    figures = reals(arrays, "report", (len(goals), 2), finite=False).tolist()
    rows = [_finding(goal, *pair) for goal, pair in zip(goals, figures, strict=True)]
    count, unlimited = fields.get("starts", 0), fields.get("unlimited", [])
    require(is_count(count), "its report miscounts the starts")
    starts = []
    if "starts" in fields:
        starts = reals(arrays, "report_starts", (count,), finite=False).tolist()
    require(
        isinstance(unlimited, list) and all(is_count(k) and k < soft for k in unlimited),
        "its report names a goal without a limit that is not soft",
    )
    quantities = [goal["quantity"] for goal in goals]
    robustness = _robustness(fields["robustness"]) if "robustness" in fields else None
    return Report(
        rows, quantities, stopped, soft, tuple(starts), tuple(unlimited), robustness=robustness
    )


def _encoded(robustness: Robustness) -> dict[str, Any]:
    worst = robustness.worst
    unstable = {"upper": robustness.upper, "worst": worst.listed()} if worst else {}
    return vars(robustness) | {"upper": None, "worst": None} | unstable


def _robustness(fields: Any) -> Robustness:
    match fields:
        case {
            "lower": float(lower),
            "upper": float() | None as upper,
            "worst": worst,
            "evidence": "certificate" | "searched" as evidence,
            "reason": str(reason),
        } if (upper is None) == (worst is None):
            upper = math.inf if upper is None else upper
            proven = 0 < lower < upper if evidence == "certificate" else lower == 0 <= upper
            require(proven, "the bounds of its robustness do not fit their evidence")
            worst = None if worst is None else _values(worst)
            return Robustness(lower, upper, worst, evidence, reason)
    raise DamageError("the robustness of its report is not valid")


def _values(fields: Any) -> Values:
    """The values of a plant's ranges."""
    require(isinstance(fields, dict) and bool(fields), "a worst case of its report is not valid")
    values = Values()
    for name, listed in fields.items():
        try:
            array = np.array(listed)
        except ValueError:
            array = np.array(math.nan)
        valid = array.dtype == float and array.size > 0 and bool(np.isfinite(array).all())
        require(valid, f"its report has no valid worst value of {name!r}")
        values[name] = array if array.ndim else float(array)
    return values


def _finding(fields: Any, value: float, achieved: float) -> Finding:
    match fields:
        case {
            "goal": str(goal),
            "quantity": str(),
            "met": bool(met),
            "model": model,
            "evidence": str(evidence),
        } if (is_count(model) or isinstance(model, str)) and evidence.isprintable():
            require(value >= 0, f"its report has no valid value for {goal!r}")
            require(value <= _HIGHEST_MET or not met, f"its report wrongly calls {goal!r} met")
            worst = _values(fields["worst"]) if "worst" in fields else None
            return Finding(goal, value, achieved, met, model, evidence, worst)
    raise DamageError("a goal of its report is not valid")


def _parameters(listed: Any, parts: Parts, arrays: Arrays) -> Parameters:
    require(isinstance(listed, list), "its parameters are not valid")
    count, layouts = len(parts.nodes), [_layout(fields) for fields in listed]
    nodes = whole(arrays, "parameter_nodes", (sum(size for _, size, _ in layouts),), count - 1)
    require(len(np.unique(nodes)) == len(nodes), "a node has the parameters of two blocks")
    total = sum(math.prod(shape) for _, _, shapes in layouts for shape in shapes.values())
    numbers, sets = reals(arrays, "parameter_values", (total,), finite=False), []
    for block, size, shapes in layouts:
        values = {}
        for name, shape in shapes.items():
            own, numbers = np.split(numbers, [math.prod(shape)])
            # An integral time of infinity means that there is no integral.
            valid = np.isfinite(own) | ((own == np.inf) & (name.split("_")[0] == "ti"))
            require(bool(valid.all()), f"the parameter {name!r} is not finite")
            values[name] = own.reshape(shape)
        members, nodes = np.split(nodes, [size])
        sets.append(ParameterSet(block, members, values))
    return Parameters(sets, count, parts.names)


def _layout(fields: Any) -> tuple[str, int, dict[str, tuple[int, ...]]]:
    """A kind of block, how many nodes have it, and each parameter's shape over those nodes."""
    match fields:
        case {"block": str(block), "nodes": size, "shapes": dict(shapes)} if is_count(size):
            if all(_is_shape(shape) for shape in shapes.values()):
                return block, size, {name: (size, *shape) for name, shape in shapes.items()}
    raise DamageError("the parameters of a block are not valid")


def _is_shape(shape: Any) -> bool:
    # An empty array holds no numbers, so nothing else would limit the rows that it prints.
    return (
        isinstance(shape, list)
        and all(map(is_count, shape))
        and (all(shape) or math.prod(filter(None, shape)) <= 2**16)
    )
