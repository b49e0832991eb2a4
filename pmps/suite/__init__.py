"""Many mocks, measured resumably by any number of jobs that share nothing but a directory.

`mocks` turns names into mocks, `manifest` records them with the settings, and `shares` deals them out to the tasks
of an array. `runner` measures them into the `store`, from which `status` and `combine` read. No file is ever
locked or changed in place, so a job may die at any moment.
"""
