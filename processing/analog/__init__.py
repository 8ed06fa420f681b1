"""A counter's analog twin: calibrating the two against each other, and handing over."""
