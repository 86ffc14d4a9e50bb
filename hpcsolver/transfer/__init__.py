"""Carries a flow to another mesh."""
