"""Surfaces and helices. Nothing else knows the shape of a layer."""
