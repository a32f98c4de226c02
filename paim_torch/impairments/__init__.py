"""Imperfect hardware, and channel knowledge that is out of date."""
