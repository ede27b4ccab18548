"""`doicbf-gym soak`"""


def soak() -> None:
    raise NotImplementedError
