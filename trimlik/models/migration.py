"""Bring the tree of an older stored fit up to the current format (docs/storage.md)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core.layout import Layout
from .._core.linalg import row_norms
from .._input.arguments import written
from .._store.archive import MIGRATIONS
from .location.equations import ramp

Tree = dict[str, Any]
_STOPPED = (
    "The soft edge was stopped after two steps, because more drew it far from its start. "
    "There may be a near cluster or a long tail, or the trim may be too large."
)


def _upgraded(tree: Tree) -> Tree:
    """Most keys that version 4 added need nothing here, since each has a default."""
    if tree["version"] < 3:
        tree = _to_version_3(tree) | {"version": 3}
    if tree["version"] < 4:
        _name_parts(tree)
        _with_groupings(tree)
    return tree


MIGRATIONS.append(_upgraded)


def _with_groupings(tree: Any) -> None:
    """Before version 4, random effects had one term, whose groups stood in place of clusters."""
    if not isinstance(tree, dict | list):
        return
    for branch in list(tree.values() if isinstance(tree, dict) else tree):
        _with_groupings(branch)
    if isinstance(tree, list):
        return
    if {"response_codes", "effects"} <= tree.keys():
        own = [tree["effects"]] if tree["effects"] else []
        tree["groupings"] = [{"columns": [e["group"]], "levels": e["levels"]} for e in own]
        tree["effects"] = [{"design": each["design"], "factor": 0} for each in own]
    elif {"strata", "clusters", "effects"} <= tree.keys():
        tree["groups"] = None
        if tree["effects"] is not None:
            tree["groups"], tree["clusters"] = tree["clusters"][:, None], None
    elif "group_edges" in tree and tree.get("kind") == "mixed":
        own, zeros = tree["effects"], [0] * len(tree["gamma"])
        tree |= {key: own[key] for key in ("variances", "slopes", "within", "moments")}
        bands = own | {"dimensions": tree["dimensions"], "edges": tree["group_edges"]}
        tree |= {"effects": [own], "bands": [bands | {"dof": own["between"]}]}
        tree |= {"pattern": {"factors": zeros, "blocks": zeros}, "spread": None, "joint": None}


def _name_parts(tree: Tree) -> None:
    """Before version 4, every fit was a linear one."""
    for part in tree.get("parts", []):
        part["kind"] = "linear"
    for key in ("record", "classes", "groups", "of_scores", "of_distances"):
        if isinstance(tree.get(key), dict):
            _name_parts(tree[key])


def _to_version_3(tree: Tree) -> Tree:
    result = tree.get("result", "fit")
    if result == "fit":
        record = _fit(tree)
    elif result == "discriminant":
        record = {"classes": tree | {"groups": _fit(tree["fit"])}, "checks": _checks(tree)}
        record["classes"]["priors"] = np.array(tree["priors"])
    elif "fit" in tree:
        record = tree | {"kind": "scatter", "groups": _fit(tree["fit"])}
    else:
        record = tree | _subspace(tree["subspace"])
    return {"result": result, "record": record}


def _checks(tree: Tree) -> Tree:
    return {name: np.array(tree[name]) for name in ("confusion", "flagged")}


def _subspace(tree: Tree) -> Tree:
    rows, fits = tree["rows"], {name: _fit(tree[name]) for name in ("of_scores", "of_distances")}
    fitted = rows and rows | {"rows": rows, "left_out": rows}
    return tree | fits | {"kind": "subspace", "fitted": fitted, "keeps": False}


def _keyed(names: str, values: Iterable[Any]) -> Tree:
    return dict(zip(names.split(), values, strict=False))


def _fit(tree: Tree) -> Tree:
    """Version 3 has the fields of the records themselves. Keys that it lacks are passed over."""
    tree = _from_version_1(tree) if tree["version"] == 1 else tree
    recipe, rows = _recipe(tree["recipe"]), tree["rows"]
    if rows is not None:
        strata = [_keyed("name codes labels crossed", each) for each in rows["strata"]]
        rows = rows | {"recipe": recipe, "strata": strata, "_source": rows["columns"]}
        rows |= dict.fromkeys(["limits", "spread", "effects"])
    parts = [_part(part, tree["family"], recipe["powers"]) for part in tree["parts"]]
    return {
        "recipe": None if rows else recipe,
        "rows": rows,
        "total": tree["total"],
        "parts": parts,
    }


def _recipe(tree: Tree) -> Tree:
    design, end = tree["design"], 0
    factors = {factor["code"]: factor for factor in design["factors"]}
    for term in design["terms"]:
        blocks = [[[code, m and np.array(m, float)] for code, m in each] for each in term["blocks"]]
        width = sum(
            math.prod(
                len(factors[code]["typical"]) if m is None else m.shape[1] for code, m in each
            )
            for each in blocks
        )
        term |= {"subterms": blocks, "columns": [end, end := end + width]}
    powers = [_keyed("curve power knot estimate lower upper", each) for each in tree["powers"]]
    return tree | {
        **dict.fromkeys(["censoring", "spread", "effects"]),
        "any_shape": False,
        "symbols": dict(tree["columns"]),
        "response_codes": tree["responses"],
        "design": design | {"factors": factors},
        "memory": tree | {"rowwise": tree["functions"]},
        "powers": [p | {"curve": _keyed("yeo_johnson centre scale", p["curve"])} for p in powers],
    }


def _solution(tree: Tree) -> Tree:
    probability = _keyed("inside outside", tree["probability"])
    return tree | {"theta": tree, "probability": probability, "likelihood": tree["branch"]}


def _estimate(part: Tree, family: Tree) -> Tree:
    start, seen, p = part["start"], part["seen"], len(part["region"]["root"])
    family = {"name": "t", "df": 1 / part["tails"]["profile"]["best"]} if part["tails"] else family
    grain = "medians spreads tolerances steps modes mode_counts"
    found: Tree = part | _solution(part["solution"]) | {"stretch": None, "bound": None}
    found["spec"] = part["options"] | {
        "family": family,
        "start": start["name"].lower(),
        "shrinkage": None,
    }
    found["start"] = start | {"theta": start, "h": start["covers"], "others": None}
    found["resolution"] = part["grain"] or _keyed(grain, np.zeros((6, p)))
    if part["edge"] is None:
        edge = vars(ramp(part["radius"], found["probability"]["outside"], p))
        return found | {"kind": "hard", "edge": edge, "by_smart": _solution(part["smart"])}
    found |= {"kind": "complete", "edge": _keyed("inner outer", part["edge"])}
    if seen is not None:
        found |= seen | {"kind": "incomplete"}
    cells = seen and seen["cells"]
    if cells:
        rule = {"theta": cells, "df": family.get("df", math.inf), "size": cells["size"] or math.inf}
        found |= cells | {"kind": "cellwise", "rule": cells | rule}
    return found


def _sandwich(part: Tree) -> Tree:
    tree, (terms, p) = part["sandwich"], part["region"]["coef"].shape
    found = tree | {"kind": "dense", "degrees": tree["dof"], "joint": 1.0}
    found |= {"noise": None, "alone": None}
    found["layout"] = vars(Layout.of(terms, p, contamination=1))
    found["tested"] = [[asked, _keyed("matrix mean", dof)] for asked, *dof in tree["tested"]]
    wide = tree["wide"]
    if wide:
        root = part["solution"]["root"]
        known = [[a, _keyed("element scales fisher", v), dof] for a, v, dof in wide["pairs"]]
        found |= wide | {"kind": "wide", "known": known, "root": root / row_norms(root)[:, None]}
    return found


def _finding(values: list[Any]) -> Tree:
    affects = dict.fromkeys(["skewness", "heavy tails", "unequal variances"], "flags")
    affects["dependent neighbours"] = "intervals"
    found: Tree = {"term": None, "columns": [], "affects": affects.get(values[0], "estimates")}
    return found | {"limits": []} | _keyed("sign size pvalue matters column term columns", values)


def _part(part: Tree, family: Tree, powers: list[Tree]) -> Tree:
    as_known = {"kind": "df", "spread": np.array([[0.0], [1.0]])}
    profiled = [part["tails"] | as_known] if part["tails"] else []
    for j, power in enumerate(powers):
        if not math.isnan(power["estimate"]):
            slopes = part["power_slopes"][:, j]
            own = "power", j, power, slopes[:-1], float(slopes[-1]), None
            profiled.append(_keyed("kind column power of_coef of_scale of_spread", own))
    diagnostics: Tree = part | {
        "findings": [_finding(each) for each in part["findings"]],
        "smallest": part["smallest"] | {"total": part["n"]},
        "spread": part["spread"] | {"theta": part["spread"]},
    }
    return part | {
        "warnings": part["warnings"] + [_STOPPED] * part.get("crept", False),
        "estimate": _estimate(part, family),
        "sandwich": part["sandwich"] and _sandwich(part),
        "profiled": profiled,
        "diagnostics": diagnostics,
    }


def _arguments(options: Tree, tree: Tree) -> dict[str, str]:
    """Those that the file shows. It does not hold a start of the caller's own."""
    own = {"start": "mve"} if options["start"] == "given" else {}
    return written(options | own | {"edge": "hard" if tree["recipe"]["formula"] else None})


def _from_version_1(tree: Tree) -> Tree:
    """Every such fit has a hard edge, a raw start, the model's errors and no weights."""
    tree["recipe"] |= {"by_crossed": [], "weighted": False, "weights": None}
    tree["recipe"] |= {"powers": [], "given_names": None}
    if tree["rows"] is not None:
        tree["rows"] |= {"weights": None, "clusters": None}
    for part in tree["parts"]:
        given = part["options"] | {"start": part["start"]["name"].lower()}
        part |= {"tails": None, "power_slopes": np.zeros(0), "arguments": _arguments(given, tree)}
        part["options"] |= {
            "edge": "hard",
            "cov_type": "information",
            "lags": None,
            "cellwise": False,
            "support": None,
        }
        part["start"] |= {"effective_n": None}
        part["correction"] |= {"mean_efficiency": 0.0, "variance_efficiency": 0.0}
        part |= {"edge": None, "inside": part["count"], "surely_bad": 0.0}
        part |= {"sandwich": None, "explained": None, "understated": None, "seen": None}
    return tree
