"""Tests of a contrast, within a subject and over a group."""
