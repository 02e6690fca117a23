"""Lets several commands share a group of options, which Typer reads from their signatures."""

import inspect
from collections.abc import Callable, Mapping, Sequence


def replace_first_parameter(
    wrapper: Callable[..., None],
    command: Callable[..., None],
    options: Mapping[str, object],
    leading: Sequence[str] = (),
) -> None:
    """Give `wrapper` the command's parameters but the first, and then `options`.

    `options` are annotations by name, and default to `None`. `leading` names parameters to put
    first, for a further wrapper to replace.
    """
    parameter = inspect.Parameter
    _, *own = inspect.signature(command).parameters.values()
    parameters = [parameter(name, parameter.POSITIONAL_OR_KEYWORD) for name in leading]
    parameters += own
    parameters += [
        parameter(name, parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in options.items()
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
