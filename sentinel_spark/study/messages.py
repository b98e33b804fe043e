"""Pydantic's errors in the study file's own terms."""

from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from sentinel_spark.study.base import hint

_PLAIN = {
    "missing": "is required",
    "model_type": "must be a mapping of keys to values",
    "model_attributes_type": "must be a mapping of keys to values",
    "dict_type": "must be a mapping of keys to values",
    "list_type": "must be a list, as in [a, b]",
    "tuple_type": "must be a first and a last day, as in [1, 42]",
    "string_type": "must be text",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "int_type": "must be a whole number",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "bool_parsing": "must be true or false",
    "date_from_datetime_parsing": "must be a date written as YYYY-MM-DD",
    "date_from_datetime_inexact": "must be a date written as YYYY-MM-DD",
}


def _branches(annotation: Any) -> list[Any]:
    """The types that an annotation allows, other than None."""
    if get_origin(annotation) is Annotated:
        return _branches(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [branch for part in get_args(annotation) for branch in _branches(part)]
    return [] if annotation is NoneType else [annotation]


def _is_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _tags(branch: Any) -> list[str]:
    """The labels by which an error's location may name this branch of a union."""
    if not _is_model(branch):
        return [getattr(get_origin(branch) or branch, "__name__", "").lower()]
    method = branch.model_fields.get("method")
    return [branch.__name__, *(get_args(method.annotation) if method else ())]


def _branch(branches: list[Any], label: str) -> Any:
    exact = (branch for branch in branches if label in _tags(branch))
    wrapped = (branch for branch in branches if _tags(branch)[0] in label)
    return next(exact, next(wrapped, Any))


def locate(model: type[BaseModel], location: tuple[Any, ...]) -> tuple[list[Any], Any, bool]:
    """An error's path in the file, the type that holds its last key, and if it ends at a branch."""
    path: list[Any] = []
    here: Any = model
    holder = here
    at_branch = False
    for step in location:
        branches = _branches(here) or [Any]
        if at_branch := len(branches) > 1:
            here = _branch(branches, str(step))
        elif step != "[key]":
            holder = branches[0]
            path.append(step)
            if _is_model(holder):
                here = holder.model_fields[step].annotation if step in holder.model_fields else Any
            else:
                here = (get_args(holder) or (Any,))[-1]
    return path, holder, at_branch


def _message(error: Mapping[str, Any], holder: Any) -> str:
    kind = error["type"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        known = holder.model_fields if _is_model(holder) else []
        return f"unknown key; {hint(error['loc'][-1], known)}"
    if kind == "union_tag_invalid":
        typed = str(context["tag"])[:50]
        message = f"unknown method `{typed}`; the methods are {context['expected_tags']}"
        return message.replace("'", "")
    if kind == "union_tag_not_found":
        return "needs a `method`"
    if kind == "value_error":
        return str(context["error"])
    if kind == "too_long":
        return f"has more than the limit of {context['max_length']:,} entries"
    if kind == "too_short":
        return "must not be empty"
    if kind in _PLAIN:
        return _PLAIN[kind]
    return error["msg"].replace("Input should", "must").replace("String should", "must")


def describe(model: type[BaseModel], failure: ValidationError) -> Iterator[str]:
    """One line for each fault.

    A value that fits no branch of a union is one fault, not one for each branch.
    """
    found = [(*locate(model, error["loc"]), error) for error in failure.errors(include_url=False)]
    holds_a_fault = {tuple(path[:length]) for path, *_ in found for length in range(len(path))}
    messages: dict[tuple[Any, ...], list[str]] = {}
    for path, holder, at_branch, error in found:
        if not (at_branch and tuple(path) in holds_a_fault):
            messages.setdefault(tuple(path), []).append(_message(error, holder))
    for steps, texts in messages.items():
        where = "".join(
            f"[{step + 1}]" if isinstance(step, int) else f".{str(step)[:60]}" for step in steps
        )
        for line in ", or ".join(dict.fromkeys(texts)).splitlines():
            yield f"{where.removeprefix('.')}: {line}" if where else line
