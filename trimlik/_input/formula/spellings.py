"""What to write in place of the R functions that a formula does not have."""

from collections.abc import Sequence

from ..._core.errors import TrimlikError

_OF_ONE_COLUMN = {
    "ordered": "C({}, Poly)",
    "as_ordered": "C({}, Poly)",
    "as_character": "C({})",
    "droplevels": "C({})",
    "as_logical": "I({} != 0)",
    "as_vector": "{}",
}


def unknown_function(name: str, arguments: Sequence[str], responses: Sequence[str]) -> TrimlikError:
    if name == "offset" and len(arguments) == 1:
        left = " + ".join(f"I({response} - ({arguments[0]}))" for response in responses)
        return TrimlikError(
            f'offset() goes with a family such as "poisson". For a Gaussian response, leave it out '
            f"and subtract it on the left: write {left}."
        )
    if name == "interaction":
        advice = "Write " + ":".join(f"C({argument})" for argument in arguments)
    elif name in _OF_ONE_COLUMN and len(arguments) == 1:
        advice = "Write " + _OF_ONE_COLUMN[name].format(*arguments)
    elif name == "Error" and len(arguments) == 1:
        advice = f"For the strata of R's aov, write the random term (1 | {arguments[0]})"
    elif name == "is_na":
        advice = "Incomplete rows are dropped first, so add the column df[name].isna() to the data"
    elif name in ("seq", "rep", "range"):
        advice = "List the values, as in c(0, 5, 10)"
    else:
        advice = "Check its spelling, define it, or compute the term as a column first"
    return TrimlikError(
        f"The formula calls {name}(), which is neither built in nor defined where the fit is "
        f"made. {advice}."
    )
