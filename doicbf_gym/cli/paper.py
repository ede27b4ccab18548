"""`doicbf-gym paper`"""


def paper() -> None:
    raise NotImplementedError
