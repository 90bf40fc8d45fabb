"""Run the code that an error, a warning or a failed check offers."""

import re
import warnings

import pytest

import trimlik as tl

_CALL = re.compile(
    r": ((?:robust_\w+\(|df\[).*?\))\.(?= Or | To | For | Here | If |$)", re.MULTILINE
)


def refusal(*arguments, **options):
    with pytest.raises(tl.TrimlikError) as caught:
        tl.robust_location(*arguments, **options)
    return str(caught.value)


def offered(message):
    return _CALL.findall(message)


def run(code, table, **names):
    return eval(code, {**vars(tl), "tl": tl, "df": table, **names})


def follow(message, table):
    """The fit of each call of trimlik that the message offers."""
    calls = [code for code in offered(message) if code.startswith("robust_")]
    assert calls, message
    return [run(code, table) for code in calls]


def outcome(code, table, **names):
    """The result or the error of a call, and the calls that it suggests."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tl.TrimlikWarning)
        try:
            result = run(code, table, **names)
        except tl.TrimlikError as error:
            return error, offered(str(error))
    calls = [call for warning in caught for call in offered(str(warning.message))]
    if isinstance(result, tl.Results):
        lines = str(result).splitlines()
        calls += [line[3:] for line in lines if line.startswith("tl.") and ".plot()" not in line]
    return result, calls
