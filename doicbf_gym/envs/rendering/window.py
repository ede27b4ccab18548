"""A window that shows frames in real time."""

import contextlib
import io
import os
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doicbf_gym.errors import Error

Frame = NDArray[np.uint8]
"""Height, width, and red, green and blue."""


class Window:
    """Opens at the first frame. Once the user has dismissed it, frames are dropped until `close`."""

    def __init__(self) -> None:
        self.dismissed = False
        self._window: Any = None
        self._due = 0.0  # When the frame on show may be replaced

    def show(self, frame: Frame, seconds: float) -> None:
        """Waits until the last frame has had its time, and puts this one up for `seconds`."""
        if self.dismissed:
            return
        pygame, size = _pygame(), (frame.shape[1], frame.shape[0])
        if self._window is None:
            self._window = pygame.Window("doicbf-gym", size)
        time.sleep(max(self._due - time.monotonic(), 0))
        self._due = time.monotonic() + seconds
        self._window.get_surface().blit(pygame.image.frombytes(frame.tobytes(), size, "RGB"), (0, 0))
        self._window.flip()
        for event in pygame.event.get(pygame.WINDOWCLOSE):
            if event.window is self._window:
                self.close()
                self.dismissed = True
            elif event.window is not None:
                pygame.event.post(event)  # It is for another environment's window.

    def close(self) -> None:
        if self._window is not None:
            self._window.destroy()
        self._window, self.dismissed = None, False

    def __reduce__(self) -> tuple[Any, ...]:
        return Window, ()  # A copy opens a window of its own.


def has_display() -> bool:
    """Whether a window would be seen, or the user has chosen a driver that shows nothing."""
    try:
        driver = _pygame().display.get_driver()
    except Error:
        return False
    return driver not in ("dummy", "offscreen") or "SDL_VIDEODRIVER" in os.environ


def _pygame() -> Any:
    with contextlib.redirect_stdout(io.StringIO()):  # It prints a greeting.
        import pygame
    if not getattr(pygame, "IS_CE", False):
        raise Error("pygame has replaced pygame-ce. Run: pip uninstall pygame; pip install --force-reinstall pygame-ce")
    try:
        pygame.display.init()
    except pygame.error as problem:
        raise Error(f'Cannot open a window: {problem}. Use render_mode="rgb_array".') from None
    return pygame
