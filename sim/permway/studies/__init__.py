"""Questions that users ask, answered from the models."""
