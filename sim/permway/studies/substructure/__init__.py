"""Should a section be raised, treated or drained?"""
