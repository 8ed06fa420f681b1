"""`tauflux compile`."""

import time

from service.cli.terminal import say


def compile_ahead() -> None:
    """Compile the numerical kernels now, rather than on first use."""
    say("Compiling the kernels. This is needed once for each install.")
    started = time.monotonic()
    from service.warmup import compile_kernels

    compile_kernels()
    say(f"Done in {time.monotonic() - started:.0f} s.")
