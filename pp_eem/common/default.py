"""A default number that can be told from the same number when a user gives it."""


class Default(float):
    """It counts as its number everywhere. Code that knows a better default for some elements asks for this class."""
