"""Independent models and builders that the tests and benchmarks share."""
