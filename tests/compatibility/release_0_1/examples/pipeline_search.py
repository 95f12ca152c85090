"""Choose the library's degree by a grid search over a pipeline, then return to the data's units.

The truth is u' = u - 0.1 u v and v' = -1.5 v + 0.075 u v.
"""

import pandas as pd
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skbsindy import BayesianSINDy, in_original_units
from skbsindy.datasets import make_lotka_volterra


def main(**settings):
    data = make_lotka_volterra(random_state=0)
    table = pd.DataFrame(data.X, columns=data.feature_names)
    pipeline = Pipeline(
        [
            ("scale", StandardScaler(with_mean=False).set_output(transform="pandas")),
            ("sindy", BayesianSINDy(noise="lognormal", random_state=0, **settings)),
        ]
    )
    grid = {"sindy__feature_library__degree": [1, 2]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2)).fit(table, data.t)
    print(pd.DataFrame(search.cv_results_)[["params", "mean_test_score"]], end="\n\n")

    model = in_original_units(search)
    model.print()
    (lower,), (upper,) = model.predict_interval(t=[30], level=0.9)
    print(f"\nAt t = 30, u and v lie between {lower.round(1)} and {upper.round(1)}.")
    return model


if __name__ == "__main__":
    main()
