"""The one decision function, and the policy that it applies."""
