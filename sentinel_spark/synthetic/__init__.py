"""Invented claims, for demonstrations and tests."""
