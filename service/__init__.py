"""The tauflux service and command line. Its interface is the CLI and REST, not these modules."""
