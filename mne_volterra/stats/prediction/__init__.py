"""Tests of how well a model predicts held-out data."""
