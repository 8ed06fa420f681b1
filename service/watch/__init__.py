"""Noticing what keeps the lidar from its job, and telling someone."""
