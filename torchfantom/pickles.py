"""An objective or a constraint is pickled as its class and its arguments, so that its inside is free to change."""

from typing import TYPE_CHECKING, Any, ClassVar

from torchfantom import old_pickles
from torchfantom.runtime.notices import silenced

# Raise this when stored arguments would no longer mean the same to the constructors, and keep reading the older ones.
FORMAT_VERSION = 1
_PICKLED = "_pickled_arguments"  # the attribute that holds the version and the arguments, until they are first needed

old_pickles.install()


class PickledByArguments:
    """A loaded object is built on first use, since a user's function among its arguments may be loaded only in part
    before then. Attributes that a user or a subclass has added are pickled as they are.
    """

    _BUILT: ClassVar[tuple[str, ...]]  # all attributes that the library's constructors set

    def _checked_arguments(self) -> dict[str, Any]:
        """What builds the same again. They are arrays, tensors, plain values, and the user's own functions."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        added = {name: value for name, value in vars(self).items() if name not in self._BUILT}
        return added if _PICKLED in added else added | {_PICKLED: (FORMAT_VERSION, self._checked_arguments())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if _PICKLED not in state:
            arguments, added = old_pickles.split(library_class(self).__name__, state)
            state = added | {_PICKLED: (1, arguments)}
        require_known_format(state[_PICKLED][0])
        vars(self).update(state)

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            if name in self._BUILT and (pickled := vars(self).get(_PICKLED)):
                with silenced():  # the arguments have drawn their warnings before
                    built = library_class(self)(**pickled[1])
                vars(self).update(vars(built))
                vars(self).pop(_PICKLED, None)
            return object.__getattribute__(self, name)


def require_known_format(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(f"This pickle has format {version}, from a later release. Upgrade torchfantom to load it.")


def library_class(instance: object) -> type:
    """Its class, or else the one of ours that a user's class derives from."""
    return next(kind for kind in type(instance).__mro__ if kind.__module__.startswith("torchfantom."))
