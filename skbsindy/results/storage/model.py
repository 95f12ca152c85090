"""A problem in a file, apart from its records: the equations, the noise and the priors."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from skbsindy.data.records import Records
from skbsindy.libraries import Terms, Variables
from skbsindy.libraries.terms import from_tree, to_tree
from skbsindy.model import (
    DEVIATIONS,
    PARAMETERS,
    PROCESS_NOISE,
    SIGMA,
    VARIATION,
    X0,
    Block,
    Coefficients,
    Distribution,
    Problem,
    Sizes,
)
from skbsindy.model.coefficients import Rate, TermSizes
from skbsindy.model.observations import NOISE_FAMILIES, WRAPPERS, Observation, Wrapper
from skbsindy.model.outputs import OutputMap
from skbsindy.model.starts import StartFormula, StatedStart
from skbsindy.model.variation import Variation
from skbsindy.numerics.dynamics import Link
from skbsindy.numerics.solvers import SOLVERS
from skbsindy.priors import Prior
from skbsindy.results.storage.dimensions import Arrays, Header
from skbsindy.results.storage.values import (
    NeedsCodeError,
    decode,
    decode_distribution,
    encode,
    encode_distribution,
)

_VARYING = ("parameters", "cells", "kinds")


def pack_model(problem: Problem, arrays: Arrays) -> Header:
    """The header's "model". Its arrays are added to `arrays`."""
    variables, sizes = problem.variables, problem.sizes
    arrays.update(magnitude=sizes.magnitude, spread=sizes.spread, time_scale=sizes.time_scale)
    arrays["column_spread"] = problem.column_spreads
    arrays.update(sketch=problem.rough_paths, derivatives=problem.derivatives)
    try:
        prior = encode(problem.prior)
    except NeedsCodeError as error:
        raise TypeError(f"The prior cannot be saved: {error}. Use pickle instead.") from None
    return {
        "states": variables.states,
        "parameters": variables.parameters,
        "constants": dict(variables.constants),
        "timed": variables.timed,
        "definitions": dict(variables.definitions),
        "varying": {
            e: getattr(problem.variation, e).tolist() if problem.variation else [] for e in _VARYING
        },
        "written": list(problem.written.items()),
        "terms": json.loads(problem.terms.to_json()),
        "n_library_terms": problem.n_library_terms,
        "n_listed_terms": problem.n_listed_terms,
        "rarities": list(problem.rarities.items()),
        "conserved": problem.conserved.tolist(),
        **_pack_coefficients(problem.coefficients, arrays),
        "prior": prior,
        "observables": [[j, to_tree(each)] for j, each in problem.outputs.observables.items()],
        "observations": list(map(_pack_observation, problem.observations)),
        "populations": problem.populations.tolist(),
        "process_noise": problem.process_noise,
        "priors": {
            name: np.asarray(np.frompyfunc(_pack_prior, 1, 1)(block.priors)).tolist()
            for name, block in problem.blocks.items()
            if name != DEVIATIONS
        },
        "stated_starts": list(map(_pack_stated_start, problem.stated_starts)),
        "solver": problem.solver.name,
    }


def unpack_model(fields: Header, arrays: Arrays, records: Records) -> Problem:
    """The problem that `pack_model` described."""
    if not isinstance(prior := decode(fields["prior"]), Prior):
        raise ValueError(f"{prior!r} is no prior")
    variables = Variables(
        states=tuple(fields["states"]),
        inputs=records.input_names + records.dose_names,
        parameters=tuple(fields["parameters"]),
        timed=bool(fields["timed"]),
        constants={name: float(value) for name, value in fields["constants"].items()},
        definitions={name: str(text) for name, text in fields["definitions"].items()},
    )
    terms, n_states = Terms.from_json(json.dumps(fields["terms"])), len(variables.states)
    observables = {j: from_tree(tree, terms.n_variables) for j, tree in fields["observables"]}
    outputs = OutputMap(len(records.column_names), n_states, observables)
    observations = tuple(_unpack_observation(**each) for each in fields["observations"])
    stated = (_unpack_stated_start(each, terms.n_variables) for each in fields["stated_starts"])
    problem = Problem(
        records=records,
        variables=variables,
        outputs=outputs,
        observations=observations,
        terms=terms,
        n_library_terms=int(fields["n_library_terms"]),
        n_listed_terms=int(fields["n_listed_terms"]),
        conserved=np.array(fields["conserved"], float).reshape(-1, n_states),
        coefficients=_unpack_coefficients(fields, arrays, terms, variables),
        prior=prior,
        populations=np.array(fields["populations"], bool).reshape(n_states),
        blocks=_unpack_blocks(fields["priors"], outputs, observations, terms.n_variables),
        stated_starts=tuple(stated),
        process_noise=fields["process_noise"],
        sizes=Sizes(arrays["magnitude"], arrays["spread"], arrays["time_scale"]),
        column_spreads=arrays["column_spread"],
        rough_paths=arrays["sketch"],
        derivatives=arrays.get("derivatives"),
        solver=SOLVERS[fields["solver"]](),
        rarities={range(len(terms.names))[j]: float(odds) for j, odds in fields["rarities"]},
        written={range(n_states)[state]: str(text) for state, text in fields["written"]},
    )
    if not fields["varying"]["kinds"]:
        return problem
    variation = Variation(*(np.array(fields["varying"][e], np.int64) for e in _VARYING))
    priors = list(map(decode_distribution, fields["priors"][VARIATION]))
    blocks = variation.blocks_with(priors, len(records.trajectories))
    return replace(problem, variation=variation, blocks={**problem.blocks, **blocks})


def _pack_coefficients(coefficients: Coefficients, arrays: Arrays) -> Header:
    term_sizes = coefficients.term_sizes
    arrays.update(fixed=coefficients.fixed, entry_cell=coefficients.cells)
    arrays.update(entry_source=coefficients.sources, entry_weight=coefficients.weights)
    arrays["screened"] = coefficients.screened
    arrays["sizing_rows"] = term_sizes.rows if term_sizes else None
    return {
        "n_selectable": coefficients.n_selectable,
        "positive": coefficients.positive,
        "reactions": [rate._asdict() for rate in coefficients.reactions],
        "sized_terms": term_sizes.indices.tolist() if term_sizes else [],
    }


def _unpack_coefficients(
    fields: Header, arrays: Arrays, terms: Terms, variables: Variables
) -> Coefficients:
    sized = np.array(fields["sized_terms"], np.int64)
    return Coefficients(
        fixed=arrays["fixed"],
        cells=arrays["entry_cell"],
        sources=arrays["entry_source"],
        weights=arrays["entry_weight"],
        screened=arrays.get("screened"),
        n_selectable=int(fields["n_selectable"]),
        positive=tuple(fields["positive"]),
        reactions=tuple(Rate(**rate) for rate in fields["reactions"]),
        term_sizes=TermSizes(terms, variables, sized, arrays["sizing_rows"])
        if sized.size
        else None,
    )


def _pack_observation(observation: Observation) -> Header:
    fields = {"family": observation.name} | asdict(observation)
    if isinstance(observation, Wrapper):
        fields["inner"] = _pack_observation(observation.inner)
    return fields


def _unpack_observation(family: str, link: Header, **settings: Any) -> Observation:
    if "inner" in settings:
        settings["inner"] = _unpack_observation(**settings["inner"])
    return (NOISE_FAMILIES | WRAPPERS)[family](link=Link(**link), **settings)


def _unpack_blocks(
    priors: Header, outputs: OutputMap, observations: tuple[Observation, ...], n_variables: int
) -> dict[str, Block]:
    def block(name: str, positive: bool, axis: str) -> Block:
        return Block.of(name, list(map(decode_distribution, priors[name])), positive, axis)

    starts = [[_unpack_start(each, n_variables) for each in row] for row in priors[X0]]
    blocks = {
        SIGMA: block(SIGMA, True, outputs.axis),
        PROCESS_NOISE: block(PROCESS_NOISE, True, "state"),
        X0: Block.of(X0, starts, [link.positive for link in outputs.links(observations)]),
    }
    if PARAMETERS in priors:
        blocks[PARAMETERS] = block(PARAMETERS, False, "parameter")
    return blocks


def _pack_prior(prior: Distribution) -> Header:
    if isinstance(prior, StartFormula):
        return {"formula": to_tree(prior.expression)}
    return encode_distribution(prior)


def _unpack_start(fields: Header, n_variables: int) -> Distribution:
    if "formula" in fields:
        return StartFormula.of(from_tree(fields["formula"], n_variables))
    return decode_distribution(fields)


def _pack_stated_start(stated: StatedStart) -> Header | None:
    if isinstance(stated, Mapping):
        return {"by_trajectory": {key: _pack_stated_start(each) for key, each in stated.items()}}
    return None if stated is None else _pack_prior(stated)


def _unpack_stated_start(fields: Header | None, n_variables: int) -> StatedStart:
    def start(each: Header | None) -> Distribution | None:
        return None if each is None else _unpack_start(each, n_variables)

    if fields is not None and "by_trajectory" in fields:
        return {label: start(each) for label, each in fields["by_trajectory"].items()}
    return start(fields)
