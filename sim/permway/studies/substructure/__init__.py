"""How likely is the ground under a section to fail, and should it be raised, treated or drained?"""
