"""`doicbf-gym bench`"""


def bench() -> None:
    raise NotImplementedError
