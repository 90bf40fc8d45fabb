"""The public names, which are promised, and the layers."""

import ast
import graphlib
import importlib
import importlib.util
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import trimlik as tl

PUBLIC = {
    "trimlik": "Comparison ConvergenceWarning Discriminant Ellipsoid Elliptical ExactFitError "
    "Frame Gaussian HypothesisTest ModelCheck PrincipalComponents Report Results StudentT "
    "TrimlikError TrimlikWarning TrimmedLikelihood compare datasets efficiency families inference "
    "likelihoods load models read_table robust_discriminant robust_location robust_pca starts",
    "trimlik.datasets": "describe load names",
    "trimlik.families": "Elliptical Family Gaussian StudentT",
    "trimlik.inference": "influence information score",
    "trimlik.likelihoods": "censored gross_error restricted truncated",
    "trimlik.models": "TrimmedLikelihood",
    "trimlik.sklearn": "TrimmedCovariance TrimmedDiscriminant TrimmedPCA TrimmedRegressor",
    "trimlik.starts": "mcd mve s",
}
RESULTS = """
cell_outliers cell_table impute means zscores random_effects variance_components
contributions shrinkage left_out tail warnings
anova as_html as_latex as_text augment branch bse check_model coef conf_int contamination
contrasts converged correlation correlations cov_params covariance distances dof dropped ellipsoid
family fittedvalues groups influence information inside
leverage llf location model nobs robustness_weights rsquared rsquared_adj tvalues
outlier_table outliers params
pca plot predict pvalues quantiles resid save scales scatter screen sensitivity shape size start
summary test_contamination test_equal_scatter test_location tidy transforms trim wald_test"""
COMPONENTS = """
as_html as_latex as_text covariance loadings outliers plot save scores screen summary tidy
transform variances contributions"""
DISCRIMINANT = """
as_html as_latex as_text confusion location mislabelled plot predict predict_proba priors save
screen summary"""
# Each entry is a layer of its own, and a module belongs to the longest entry that it begins with.
LAYERS = """
_core families _laws likelihoods starts _equations _fitting inference
_input.wording _input.limits _input.frames _input.files _input.formula _input _present _store
_results.screening _results.drawing _results.fit _results.base _results.components
_results.discriminant _results
_api models sklearn datasets"""


def modules():
    return [found.name for found in pkgutil.walk_packages(tl.__path__, "trimlik.")]


def test_public_modules_and_names():
    assert {name for name in modules() if "._" not in name} | {"trimlik"} == set(PUBLIC)
    for name, names in PUBLIC.items():
        assert sorted(importlib.import_module(name).__all__) == names.split()
    results = {
        tl.Results: RESULTS,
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
