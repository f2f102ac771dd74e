"""The errors and the warning that pp_eem raises."""

from collections.abc import Iterable


class EEMError(ValueError):
    """Base of every error that a user can remedy. The message says how."""


class SettingsError(EEMError):
    """An argument is wrong."""


class NetError(EEMError):
    """The net, or the way its power flow is run, cannot be controlled."""


class MeshedNetError(NetError):
    """A feeder that holds a controlled sgen has a loop or a generator, and the model needs a tree."""


class DataError(EEMError):
    """A profile, a price or a stored file cannot be used."""


class EEMWarning(UserWarning):
    """Something that the results depend on. A controller gives each kind once."""


def listed(items: Iterable[object], most: int = 12) -> str:
    """Return `a, b and c`, cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    all_but_last = ", ".join(words[:-1])
    return " and ".join(part for part in (all_but_last, *words[-1:]) if part)


def label_in_words(label: object) -> str:
    """Return an index, or `3 (phase a)` for a bus and its phase."""
    has_phase = isinstance(label, tuple) and label[-1] in ("a", "b", "c")
    return f"{label[0]} (phase {label[-1]})" if has_phase else str(label)  # type: ignore[index]


def named(table: str, labels: Iterable[object], most: int = 12) -> str:
    """Return `line 3`, or `lines 3, 4 and 7`."""
    labels = list(map(label_in_words, labels))
    if len(labels) > 1:
        table += "es" if table.endswith(("s", "ch")) else "s"
    return f"{table} {listed(labels, most)}"
