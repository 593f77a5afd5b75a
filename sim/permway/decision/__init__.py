"""The one decision function, and the policy that it applies. Start reading at `decide.py`."""
