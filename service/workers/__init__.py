"""Where fits run, and the dispatcher that keeps those workers fed."""
