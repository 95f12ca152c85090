"""scikit-learn's own checks, on the class itself and on a subclass that supplies times."""

import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

from skbsindy import BayesianSINDy, PolynomialLibrary
from tests.estimators.quick import QUICK, rough_posteriors

pytestmark = rough_posteriors

# There are two kinds of exception. These checks want a 1-D X refused, which here is the record of
# one state or, in `predict` with several states, one row.
ONE_DIMENSIONAL = {"check_fit1d", "check_fit2d_predict1d"}
# And these pass two or three class labels as y, which is where the times go: no equation can be
# fitted to three instants. They run in full on EvenlySampled.
LABELS_AS_TIMES = {
    "check_array_api_input",
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_estimators_dtypes",
    "check_estimators_fit_returns_self",
    "check_estimators_overwrite_params",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_1feature",
    "check_fit2d_predict1d",
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in",
    "check_n_features_in_after_fitting",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
    "check_readonly_memmap_input",
}
# These fit other numbers of states than two, and each number is compiled anew.
OTHER_WIDTHS = {
    "check_array_api_input",
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_dtype_object",
    "check_estimators_dtypes",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_1feature",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in_after_fitting",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
}


class EvenlySampled(BayesianSINDy):
    """Takes the rows to be one unit of time apart, whatever y is."""

    def fit(self, X, y=None):
        return super().fit(X, t=1)

    def score(self, X, y=None):
        return super().score(X, t=1)


def checks_of(kind):
    for _, check in estimator_checks_generator(kind()):
        yield check.func.__name__, check


def case(kind, name, check):
    wide = name in OTHER_WIDTHS
    estimator = kind(PolynomialLibrary(degree=1) if wide else None, **QUICK)
    marks = [pytest.mark.slow] * wide
    return pytest.param(estimator, check, id=f"{kind.__name__}-{name}", marks=marks)


@pytest.mark.parametrize(
    ("estimator", "check"),
    [
        case(kind, name, check)
        for kind in (BayesianSINDy, EvenlySampled)
        for name, check in checks_of(kind)
        if name not in ONE_DIMENSIONAL and (kind is EvenlySampled or name not in LABELS_AS_TIMES)
    ],
)
def test_check_passes(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        pytest.param(check, id=name)
        for name, check in checks_of(BayesianSINDy)
        if name in LABELS_AS_TIMES
    ],
)
def test_check_fails_for_the_declared_reason(check):
    with pytest.raises((ValueError, AssertionError)) as failure:
        check(BayesianSINDy())
    assert "needs at least 4 times" in f"{failure.value} {failure.value.__cause__}"


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(ONE_DIMENSIONAL))
def test_one_dimensional_input_is_accepted(name):
    check = dict(checks_of(EvenlySampled))[name]
    with pytest.raises(AssertionError, match="Did not raise"):
        check(EvenlySampled(PolynomialLibrary(degree=1), **QUICK))
