"""The public names, which are promised, and the layers."""

import ast
import graphlib
import importlib
import importlib.util
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trimlik as tl

PUBLIC = {
    "trimlik": "AbsorbedResults Binomial "
    "Comparison ConvergenceWarning Discriminant Ellipsoid Elliptical "
    "ExactFitError Frame GLMResults Gamma Gaussian HypothesisTest LinearResults MixedResults "
    "ModelCheck NegativeBinomial Poisson PrincipalComponents "
    "Report Results ShrunkResults StudentT "
    "TrimlikError TrimlikWarning TrimmedLikelihood compare datasets efficiency families inference "
    "likelihoods load models read_table robust_discriminant robust_location robust_pca "
    "robust_regression starts",
    "trimlik.datasets": "describe load names",
    "trimlik.families": "Elliptical Family Gaussian StudentT",
    "trimlik.inference": "influence information score",
    "trimlik.likelihoods": "censored gross_error restricted truncated",
    "trimlik.models": "TrimmedLikelihood",
    "trimlik.sklearn": "TrimmedCovariance TrimmedDiscriminant TrimmedPCA TrimmedRegressor",
    "trimlik.starts": "mcd mve s",
}
RESULTS = """
anova as_html as_latex as_text augment bse coef conf_int contrasts converged cov_params distances
dof dropped fittedvalues groups inside left_out leverage means model nobs outlier_table outliers
params plot predict pvalues quantiles resid robustness_weights save screen summary tail tidy trim
tvalues wald_test warnings zscores estimate slopes"""
LINEAR = f"""{RESULTS}
branch cell_outliers cell_table check_model contamination contributions correlation correlations
covariance ellipsoid family impute influence information llf location pca rsquared rsquared_adj
scale scales scatter sensitivity shape shrinkage size spread_ratios start test_contamination
test_equal_scatter test_location transforms"""
COMPONENTS = """
as_html as_latex as_text covariance loadings outliers plot save scores screen summary tidy
transform variances contributions"""
DISCRIMINANT = """
as_html as_latex as_text confusion location mislabelled plot predict predict_proba priors save
screen summary"""
# Each entry is a layer of its own, and a module belongs to the longest entry that it begins with.
LAYERS = """
_core families _distributions likelihoods starts _engine inference
_input.wording _input.limits _input.frames _input.files _input.formula _input _present _store
_results models _api sklearn datasets"""
MODELS = (
    "absorbed censored components discriminant effects glm incomplete linear location shrunk spread"
)


def modules():
    return [found.name for found in pkgutil.walk_packages(tl.__path__, "trimlik.")]


def test_public_modules_and_names():
    public = {name for name in modules() if "._" not in name and ".models." not in name}
    assert public | {"trimlik"} == set(PUBLIC)
    for name, names in PUBLIC.items():
        assert sorted(importlib.import_module(name).__all__) == names.split()
    results = {
        tl.Results: RESULTS,
        tl.LinearResults: LINEAR,
        tl.MixedResults: f"{LINEAR} random_effects variance_components",
        tl.PrincipalComponents: COMPONENTS,
        tl.Discriminant: DISCRIMINANT,
    }
    for kind, names in results.items():
        assert {name for name in dir(kind) if name[0] != "_"} == set(names.split())


def imports_of(name, known):
    spec = importlib.util.find_spec(name)
    for node in ast.walk(ast.parse(Path(spec.origin).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), spec.parent)
            targets = (f"{base}.{alias.name}" for alias in node.names)
            yield from (target if target in known else base for target in targets)


def test_imports_go_down_the_layers_without_a_cycle():
    def level(module):
        own = [name for name in LAYERS.split() if f"{module}.".startswith(f"trimlik.{name}.")]
        return LAYERS.split().index(max(own, key=len))

    known = set(modules())
    graph = {name: set(imports_of(name, known)) & known for name in known}
    for name, targets in graph.items():
        for target in targets:
            assert level(target) <= level(name), (name, target)
            if name.startswith("trimlik._input"):
                assert target.split(".")[1] in ("_input", "_core", "families"), (name, target)
    graphlib.TopologicalSorter(graph).prepare()


def test_the_top_level_holds_only_public_modules():
    assert [path.name for path in Path(tl.__file__).parent.glob("_*.py")] == ["__init__.py"]


def test_few_files_ask_whether_cells_are_missing_or_set_aside():
    words = re.compile(r"gaps|cellwise|_keeps|Incomplete|Cellwise|\.seen\b|\.rule\b|\.recorded")

    def asks(node):
        test = node if isinstance(node, ast.BoolOp) else getattr(node, "test", None)
        parts = ast.walk(test) if test else ()
        named = (part for part in parts if isinstance(part, ast.Name | ast.Attribute))
        return any(words.search(ast.unparse(part)) for part in named)

    sources = Path(tl.__file__).parent.rglob("*.py")
    trees = {str(path): ast.parse(path.read_text(encoding="utf-8")) for path in sources}
    asking = [name for name, tree in trees.items() if any(map(asks, ast.walk(tree)))]
    assert len(asking) <= 10, " ".join(asking)


def test_a_plain_fit_imports_nothing_heavy_and_sets_no_filter():
    code = """
import sys, warnings, pandas, scipy.stats
filters = list(warnings.filters)
import trimlik as tl
tl.robust_location(tl.datasets.load("engel")).summary()
heavy = {"matplotlib", "patsy", "statsmodels", "sklearn", "dask"}
print(heavy & set(sys.modules), filters == warnings.filters)"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "set() True\n", run.stderr


def test_every_class_that_a_method_returns_is_public_and_documented():
    fit = tl.robust_location(tl.datasets.load("statecrime")[["violent", "poverty"]])
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    returned = fit.tidy(), fit.summary(), fit.check_model(), fit.test_location(), fit.ellipsoid
    for kind in map(type, (fit, tl.compare(fit), *returned)):
        assert kind.__module__ == "trimlik"
        assert f"autoclass:: trimlik.{kind.__name__}" in page


def test_the_shared_parts_ask_for_no_model_by_name():
    root = Path(tl.__file__).parent
    assert sorted(path.parent.name for path in root.glob("models/*/__init__.py")) == MODELS.split()
    own = (path.read_text(encoding="utf-8") for path in root.glob("models/**/*.py"))
    named = re.compile(
        r"^class (\w+)\(\w*(?:Estimate|Complete|Censored|Effects|Fit|Group|Results)\)", re.M
    )
    classes = {name for text in own for name in named.findall(text)}
    assert {"Mixed", "Shrunk", "Hard", "LinearFit", "MixedResults"} <= classes
    for folder in "_engine", "inference", "_results", "_present", "_store":
        for path in (root / folder).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            assert not classes & {node.id for node in nodes if isinstance(node, ast.Name)}, path
            assert "spec" not in {n.attr for n in nodes if isinstance(n, ast.Attribute)}, path


def test_every_public_method_documents_its_parameters_and_what_it_returns():
    kinds = (getattr(tl, name) for name in tl.__all__)
    results = [kind for kind in kinds if hasattr(kind, "save")]
    assert len(results) >= 6
    for kind in results:
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if name.startswith(("_", "as_")):
                continue
            text = inspect.getdoc(method)
            assert "Returns\n---" in text or name == "save", name
            for parameter in list(inspect.signature(method).parameters)[1:]:
                assert re.search(rf"^[\w*, ]*\b{parameter}\b[\w, ]*( :|$)", text, re.M), name


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("a + b", {}),
        ("a + b", {"shrinkage": 0.5}),
        ("a + b", {"by": "g"}),
        ("a ~ b + g", {"spread": "~ g"}),
        ("a ~ b + g + (1 | site)", {}),
    ],
)
def test_whatever_a_fit_offers_works(formula, options):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(80, 2)), columns=["a", "b"])
    frame = frame.assign(g=["u", "v"] * 40, site=np.arange(80) // 8)
    fit = tl.robust_location(formula, frame, **options)
    offered = [name for name in dir(fit) if name[0] != "_" and name != "sensitivity"]
    assert ("random_effects" in offered) == ("|" in formula)
    for name in offered:
        member = getattr(fit, name)
        if inspect.ismethod(member) and name != "plot":
            needed = [
                p for p in inspect.signature(member).parameters.values() if p.default is p.empty
            ]
            assert needed or member() is not None


def test_the_studies_import_only_what_exists():
    for path in (Path(__file__).parents[1] / "benchmarks").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("trimlik"):
                exec(compile(ast.Module([node], []), path, "exec"), {})
