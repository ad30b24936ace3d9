"""Frames to times, telemetry and swaths, wherever the frames came from."""
