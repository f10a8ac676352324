"""The agent-based method. One compiled kernel simulates any rule model by interpreting tables.

Start with program.py, which defines the tables and the terms. translation.py fills them in, state.py holds a
run's state, and kernel.py has the main loop.
"""
