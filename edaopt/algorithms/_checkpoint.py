"""When to refit a model that must stay a function of the history alone."""


def checkpoint(n: int, growth: float) -> int:
    """The last size at or below ``n`` in a sequence that grows by the given factor.

    A model fitted on the first ``checkpoint(n)`` points is rarely refitted, and is the same
    whether the points came one by one or all at once.
    """
    size = min(n, 1)
    while (following := max(size + 1, int(size * growth))) <= n:
        size = following
    return size
