"""Profiles as files and pictures. Every export streams its profiles, and may run in any thread."""
