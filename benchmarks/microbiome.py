"""A community of 11 taxa in nine mice (Stein et al., 2013), beside ridge regression.

Each third of the mice is left out in turn. Every value of a left-out mouse is then predicted from
that mouse's earlier rows, and the error is the root mean square on the log scale. Zeros count as
missing. Ridge regression predicts growth rates from the last row, with its best penalty.

Run: python benchmarks/microbiome.py stein_microbiome.csv [--max-work 300]
"""

import argparse

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from systems import measured

from skbsindy import BayesianSINDy, PolynomialLibrary


def read_mice(path):
    """For each mouse its table, and whether it had the antibiotic on the first day."""
    table = pd.read_csv(path, header=None, index_col=0).T.set_index("time (in d)")
    taxa = table.iloc[:, 3:-1].set_axis([f"x{i}" for i in range(11)], axis=1)
    treated = table.iloc[:, -1].groupby(table.ID.to_numpy()).max()
    return list(
        zip((e for _, e in taxa.where(taxa > 0).groupby(table.ID.to_numpy())), treated, strict=True)
    )


def infusion(is_treated):
    return {"time": [0.0], "amount": [float(is_treated)], "duration": [1.0]}


def ours(fitted, left_out, max_work):
    known = {name: f"{name}*(...)" for name in fitted[0][0]}
    settings = {"noise": "lognormal", "process_noise": True, "max_work": max_work}
    model = BayesianSINDy(PolynomialLibrary(1), known=known, n_jobs=1, random_state=0, **settings)
    doses = [pd.DataFrame(infusion(1) | {"trajectory": i}) for i, e in enumerate(fitted) if e[1]]
    with measured() as cost:
        model.fit(pd.concat(dict(enumerate(each for each, _ in fitted))), doses=pd.concat(doses))
        errors = [
            np.log(
                model.forecast(
                    mouse.index[[row]],
                    given=mouse.iloc[:row],
                    doses=infusion(is_treated),
                    n_draws=200,
                ).median[0]
                / mouse.iloc[row]
            )
            for mouse, is_treated in left_out
            for row in range(1, len(mouse))
        ]
    print(f"{cost.cpu:.0f} CPU s", *sorted(cost.warnings), flush=True)
    return np.array(errors)


def steps_of(mice):
    """Each interval's terms, its length, and the changes of the logarithms over it."""
    terms, lengths, changes = [], [], []
    for mouse, is_treated in mice:
        lengths.append(np.diff(mouse.index))
        drug = is_treated * (mouse.index[:-1] == 0) / lengths[-1]
        terms.append(np.column_stack([mouse.fillna(0)[:-1], drug]))
        changes.append(np.diff(np.log(mouse), axis=0))
    return np.vstack(terms), np.concatenate(lengths), np.vstack(changes)


def ridge(fitted, left_out, alpha):
    (terms, lengths, changes), (new_terms, new_lengths, new_changes) = map(
        steps_of, (fitted, left_out)
    )
    rates = [
        Ridge(alpha).fit(terms[~np.isnan(each)], each[~np.isnan(each)]).predict(new_terms)
        for each in changes.T / lengths
    ]
    return np.transpose(rates * new_lengths) - new_changes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--max-work", type=float, default=300)
    arguments = parser.parse_args()
    mice = read_mice(arguments.file)
    folds = [(mice[:first] + mice[first + 3 :], mice[first : first + 3]) for first in (0, 3, 6)]
    errors = {"ours": np.vstack([ours(*each, arguments.max_work) for each in folds])}
    ridges = [np.vstack([ridge(*e, alpha) for e in folds]) for alpha in np.geomspace(1e-3, 1e3, 13)]
    errors["ridge"] = min(ridges, key=lambda each: np.nanmean(each**2))
    errors["the last value"] = steps_of(mice)[2]
    is_scored = np.isfinite(list(errors.values())).all(axis=0)
    print(f"{is_scored.sum()} of {np.isfinite(errors['ridge']).sum()} values were predicted by all")
    for name, each in errors.items():
        print(f"{name}: {np.sqrt(np.mean(each[is_scored] ** 2)):.2f}")


if __name__ == "__main__":
    main()
