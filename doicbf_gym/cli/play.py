"""`doicbf-gym play`"""


def play() -> None:
    raise NotImplementedError
