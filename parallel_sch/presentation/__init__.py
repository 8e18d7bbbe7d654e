"""Reports and figures of whatever a user has: for the command line, a script and a notebook alike.

Begin with `subjects`, which opens what is named, and then `reporting` and `drawing`. The other
files each lay out one kind of report, with the help of `layout`.
"""
