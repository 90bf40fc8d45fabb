"""The public names, which are promised, and the layers."""

import ast
import graphlib
import importlib
import importlib.util
import pkgutil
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
    "trimlik.sklearn": "TrimmedCovariance TrimmedDiscriminant TrimmedPCA",
    "trimlik.starts": "mcd mve s",
}
RESULTS = """
cell_outliers cell_table impute
anova as_html as_latex as_text augment branch bse check_model coef conf_int contamination
contrasts converged correlation correlations cov_params covariance distances dropped ellipsoid
family fittedvalues groups influence information inside
leverage llf location model nobs robustness_weights rsquared rsquared_adj tvalues
outlier_table outliers params
pca plot predict pvalues quantiles resid save scales scatter screen sensitivity shape size start
summary test_contamination test_equal_scatter test_location tidy transforms trim wald_test"""
COMPONENTS = """
as_html as_latex as_text covariance loadings outliers plot save scores screen summary tidy
transform variances"""
DISCRIMINANT = """
as_html as_latex as_text confusion location mislabelled plot predict predict_proba priors save
screen summary"""
LAYERS = [
    "_errors _version _progress _linalg _optimise _options _statsmodels",
    "_gaps _rows _ellipsoid families",
    "_asymptotics _edge _predictive _calibration _marginals _cells",
    "starts likelihoods",
    "_fitting",
    "inference",
    "_input",
    "_present _archive _diagnosis _specification",
    "_results _components _discriminant _loading",
    "models",
    "_keywords _robust_pca _robust_discriminant",
    "_api _estimators sklearn datasets",
]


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
    level = {name: number for number, names in enumerate(LAYERS) for name in names.split()}
    known = set(modules())
    graph = {name: set(imports_of(name, known)) & known for name in known}
    for name, targets in graph.items():
        for target in targets:
            assert level[target.split(".")[1]] <= level[name.split(".")[1]], (name, target)
    graphlib.TopologicalSorter(graph).prepare()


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
