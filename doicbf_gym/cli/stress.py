"""`doicbf-gym stress`"""


def stress() -> None:
    raise NotImplementedError
