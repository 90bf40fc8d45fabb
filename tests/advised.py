"""Run the code that an error offers."""

import re

import pytest

import trimlik as tl


def refusal(*arguments, **options):
    with pytest.raises(tl.TrimlikError) as caught:
        tl.robust_location(*arguments, **options)
    return str(caught.value)


def offered(message):
    return re.findall(
        r": ((?:robust_location\(|df\[).*?\))\.(?= Or | To |$)", message, re.MULTILINE
    )


def follow(message, table):
    """The fit of each call that the message offers."""
    calls = [code for code in offered(message) if code.startswith("robust_location")]
    assert calls, message
    return [eval(code, {"df": table, "robust_location": tl.robust_location}) for code in calls]
