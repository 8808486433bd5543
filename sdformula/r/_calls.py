"""Answer one call from R. r_bridge/R/calls.R is the other half, for rpy2 and reticulate alike."""

import dataclasses
import functools
import inspect
import io
import pickle
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ArgumentError, SDFormulaError, SDFormulaWarning
from .._formula.frames import Frame
from .._result import TestResult
from . import _surface
from ._drawing import record_plot
from ._values import column, from_r, to_r
from ._wire import INTEGER, LIST, RAW, Vector, named_list, read, text, write


def exchange(request: Any, callback: Callable[[bytearray], Any]) -> bytearray:
    """Run a serialised call and serialise its outcome. `callback` runs R's functions for it.

    Nothing is raised, since neither bridge carries an exception's class and message intact.
    """
    reply: dict[str, Vector | None]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SDFormulaWarning)
        try:
            reply = {"value": _Call(callback).answer(read(request).named())}
        except _FailedInR:
            reply = {}
        except KeyboardInterrupt:
            reply = {"interrupted": text("yes")}
        except Exception as error:
            reply = {"error": _condition(error)}
    reply["warnings"] = Vector(LIST, [_condition(each.message) for each in caught])
    return write(named_list(reply))


def _file_columns(path: str, wanted: list[str]) -> dict[str, Any]:
    """Those of the wanted names that a file has as columns, and its header in their spelling."""
    frame = Frame(path)
    frame.prepare(wanted)
    found = {position: name for name in wanted for position in frame.find(name)}
    return {
        "names": [found.get(position, name) for position, name in enumerate(frame.names)],
        "columns": {name: frame.column(name) for name in wanted if frame.find(name)},
    }


def _condition(problem: Any) -> Vector:
    """The message, and for a DataError the class "sdformula_data_error"."""
    message = str(problem)
    if not isinstance(problem, SDFormulaError | SDFormulaWarning):
        message = f"{type(problem).__name__}: {message}"
    classes = [
        "sdformula" + re.sub("([A-Z])", r"_\1", kind.__name__).lower()
        for kind in type(problem).__mro__
        if kind.__module__ == SDFormulaError.__module__ and "SDFormula" not in kind.__name__
    ]
    return named_list({"message": text(message), "class": text(*classes)})


class _FailedInR(BaseException):
    """An R function failed. R keeps the condition, so no `except Exception` may catch this."""


class _Call:
    def __init__(self, callback: Callable[[bytearray], Any]) -> None:
        self.callback = callback
        self.thread = threading.get_ident()
        #: The formula as the R user wrote it, where R translated it.
        self.formula: str | None = None

    def answer(self, request: dict[str, Any]) -> Vector | None:
        name = request["name"].values[0]
        if request["formula"] is not None:
            self.formula = request["formula"].values[0]
        if request["state"] is None:
            function = _file_columns if name == "file_columns" else _surface.functions()[name]
        else:
            state = b"".join(piece.values for piece in request["state"].values)
            unpickler = _Unpickler(io.BytesIO(state))
            unpickler.call = self
            function = getattr(unpickler.load(), name)
        arguments = self._arguments(function, request["arguments"].named())
        if name == "plot":
            return self.to_r(record_plot(function, arguments, request["size"].values))
        return self.to_r(function(**arguments))

    def _arguments(self, function: Any, given: dict[str, Any]) -> dict[str, Any]:
        arrays = _array_parameters(getattr(function, "__func__", function))
        arguments = {}
        for name, vector in given.items():
            if name in arrays and vector is not None and vector.type != LIST:
                arguments[name] = column(vector)
            else:
                arguments[name] = from_r(vector, self.reference)
        return arguments

    def reference(self, vector: Vector) -> Any:
        function = _RFunction(self, int(vector.values[0]))
        names = vector.attribute("columns")
        if names is None:
            return function
        pairs = zip(
            vector.attribute("computed") or [], vector.attribute("sources") or [], strict=True
        )
        return _RColumns(names, function, {name: read.splitlines() for name, read in pairs})

    def run(self, index: int, arguments: tuple[Any, ...]) -> Any:
        """The vector that one of R's functions returns."""
        if threading.get_ident() != self.thread:
            raise ArgumentError("R functions run on one thread only; pass workers = 1.")
        request = Vector(LIST, [Vector(INTEGER, [index]), *map(self.to_r, arguments)])
        reply = read(self.callback(write(request)))
        if reply is None:
            raise _FailedInR
        return reply.values[0]

    def to_r(self, value: Any) -> Vector | None:
        return to_r(value, self._special)

    def _special(self, value: Any) -> Vector | None:
        if isinstance(value, np.random.Generator):
            return Vector(INTEGER, [value.integers(2**31 - 1)])  # a seed for R's own generator
        if isinstance(value, _RFunction):
            return text("<function>")
        name = _surface.result_classes().get(type(value))
        if name is None:
            return None
        if self.formula is not None and hasattr(value, "formula"):
            value = dataclasses.replace(value, formula=self.formula)
        # The whole object goes with the result, so that saveRDS keeps it and nothing needs freeing.
        state = _Pieces()
        pickler = _Pickler(state, pickle.HIGHEST_PROTOCOL)
        pickler.dump(value)
        items = {key: self.to_r(item) for key, item in _surface.attributes(value).items()}
        attributes = {
            "class": text(name, "sdformula_result"),
            "state": Vector(LIST, state),
            "functions": Vector(INTEGER, sorted(pickler.functions)),
        }
        if isinstance(value, TestResult):  # so that it prints without Python
            attributes["summary"] = text(value.summary())
        return named_list(items, attributes)


@functools.cache
def _array_parameters(function: Any) -> set[str]:
    """The parameters for which one number from R is still a vector."""
    parameters = inspect.signature(function).parameters
    vectors: list[Any] = [Sequence[float], Sequence[float] | None]
    if "formula" not in parameters:  # there, ArrayLike also covers a column's name and a constant
        vectors += [ArrayLike, ArrayLike | None]
    return {name for name, each in parameters.items() if each.annotation in vectors}


@dataclasses.dataclass(frozen=True)
class _RFunction:
    call: _Call
    #: Its position in R's list of this call's functions.
    index: int

    def __call__(self, *arguments: Any) -> Any:
        value = from_r(self.call.run(self.index, arguments), self.call.reference)
        return tuple(value) if isinstance(value, list) else value


class _RColumns(Mapping[str, Any]):
    """R's data, of which a column crosses only when it is used."""

    def __init__(self, names: list[str], fetch: _RFunction, sources: dict[str, list[str]]) -> None:
        self.names = names
        #: For each column that R computed, the variables that it was computed from.
        self.column_sources = sources
        self.fetch = fetch
        self.fetched: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise KeyError(name)
        if name not in self.fetched:
            self.fetched[name] = self.fetch(self.names.index(name) + 1)
        return self.fetched[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


class _Pieces(list[Vector]):
    """A file that keeps what is written as raw vectors, and so copies no large array."""

    def write(self, piece: Any) -> None:
        self.append(Vector(RAW, pickle.PickleBuffer(piece).raw()))


class _Pickler(pickle.Pickler):
    """Leaves R's functions to R, and notes which of them the result needs."""

    def __init__(self, file: _Pieces, protocol: int) -> None:
        super().__init__(file, protocol)
        self.functions: set[int] = set()

    def persistent_id(self, item: Any) -> int | None:
        if not isinstance(item, _RFunction):
            return None
        self.functions.add(item.index)
        return item.index


class _Unpickler(pickle.Unpickler):
    call: _Call

    def persistent_load(self, index: int) -> _RFunction:
        return _RFunction(self.call, index)
