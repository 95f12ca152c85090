# %%
known = {
    "x": "v",  # a whole equation
    "v": {"x": -9.81, "v": "required", "x^2": "forbidden"},  # single coefficients
    "z": {"x v": "required", "*": "forbidden"},  # "*" stands for all other terms
}
