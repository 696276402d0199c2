"""Failures that are not the input's fault. Bad input is a `ValueError`."""


class RunError(RuntimeError):
    """A run ended early. What it had finished is kept, and running again resumes.

    Examples
    --------
    >>> study = hs.Study(hs.Hermite(2, 0.7), grid={"steps": 8})
    >>> try:
    ...     results = hs.run(study, "results.zarr", shard="0/1", progress=False)
    ... except hs.RunError as error:
    ...     print("To be resumed:", error)
    """


class StoreError(RuntimeError):
    """A store cannot be reached, is damaged, or is no longer the one that was opened.

    Examples
    --------
    >>> import shutil
    >>> results = hs.run(hs.Study(hs.Hermite(2, 0.7)), "gone.zarr", shard="0/1", progress=False)
    >>> shutil.rmtree("gone.zarr")
    >>> try:
    ...     results.load()
    ... except hs.StoreError:
    ...     print("The store has been deleted.")
    The store has been deleted.
    """


def cause(error: BaseException) -> str:
    """An error in one line. Our own errors speak for themselves, and others get their kind."""
    # Imported here, as the command imports this module before it needs the core.
    from hermsim_core.checks import InputError
    from hermsim_core.support.messages import explain, one_line

    is_ours = isinstance(error, RunError | StoreError | InputError)
    return one_line(error) if is_ours else explain(error)
