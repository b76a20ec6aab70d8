"""Frames as text for people and as files for programs, in a folder that is never half written."""
