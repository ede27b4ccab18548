"""`doicbf-gym demo`"""


def demo() -> None:
    raise NotImplementedError
