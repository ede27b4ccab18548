"""`doicbf-gym train`"""


def train() -> None:
    raise NotImplementedError
