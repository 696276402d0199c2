"""Failures that are not the input's fault. Bad input is a `ValueError`."""


class RunError(RuntimeError):
    """A run ended early. What it had finished is kept, and running again resumes."""


class StoreError(RuntimeError):
    """A store cannot be reached, or is damaged."""


def cause(error: BaseException) -> str:
    """An error in one line, without the debugging dump that some libraries append."""
    text = " ".join(str(error).split("\n\n")[0].split())[:600]
    return text if isinstance(error, RunError | StoreError) else f"{type(error).__name__}: {text}"
