"""From records to fitted profiles: the one path that the service and the CLI share."""
