"""Tables with a row for each object, so that one NumPy call serves all the objects of a frame."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np


class Column:
    """Declares a column of a `Table`. Each row holds an array of this shape, or one number."""

    def __init__(self, kind: type, *shape: int, default: float = 0):
        self.kind = kind
        self.shape = shape
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, table: "Table", owner: type) -> np.ndarray:
        # Python looks in the table's own attributes first, so this runs once for each table.
        column = vars(table)[self.name] = table.rows[self.name]
        return column

    if TYPE_CHECKING:  # `Table.__setattr__` does it

        def __set__(self, table: "Table", values: Any) -> None: ...


class Table:
    """A structured array whose columns are attributes. Assigning to one writes into the rows."""

    rows: np.ndarray
    _blank: ClassVar[np.ndarray]  # one row of the defaults

    def __init_subclass__(cls) -> None:
        columns = [one for one in vars(cls).values() if isinstance(one, Column)]
        layout = np.dtype([(one.name, one.kind, one.shape) for one in columns], align=True)
        cls._blank = np.zeros(1, layout)
        for column in columns:
            cls._blank[column.name] = column.default

    def __init__(self, rows: np.ndarray):
        vars(self)["rows"] = rows

    def __setattr__(self, name: str, values: Any) -> None:
        column = getattr(self, name)
        if values is not column:  # as it is after `+=`
            column[...] = values

    @classmethod
    def blank(cls, count: int = 0) -> Self:
        """So many rows of the defaults."""
        return cls(cls._blank.repeat(count))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(np.frombuffer(bytearray(data), cls._blank.dtype))

    def __reduce__(self) -> tuple[object, ...]:
        return self.from_bytes, (self.rows.tobytes(),)  # far shorter than with the columns' names

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, numbers: Any) -> Self:
        """A copy of these rows."""
        return type(self)(self.rows.take(numbers))

    def borrow(self, numbers: list[int]) -> Self:
        """Rows that are to be changed and `put` back. If that is all, in order, none is copied."""
        return self if numbers == list(range(len(self.rows))) else self.take(numbers)

    def put(self, numbers: Any, changed: Self) -> None:
        """Write back what `take` or `borrow` gave."""
        if changed is not self:
            self.rows.put(numbers, changed.rows)

    def where(self, chosen: np.ndarray) -> Self:
        """A copy of the rows for which `chosen` is true."""
        return type(self)(self.rows.compress(chosen))

    def head(self, count: int) -> Self:
        """The first rows themselves, so that changes reach this table."""
        return self if count == len(self.rows) else type(self)(self.rows[:count])

    def followed_by(self, more: Self) -> Self:
        return self.from_bytes(self.rows.tobytes() + more.rows.tobytes())
