"""The tests of Wang & Yu (2024), and two more, redrawn with pmps.

Each part measures numbers, which are saved as JSON. Its ``draw`` and ``tabulate`` use nothing else.
"""
