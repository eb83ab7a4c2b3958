"""The stored state of each panel.

| Module | Stores | File | Survives |
|---|---|---|---|
| `settings_file` | The user's settings | state.json | A reboot |
| `fault_history` | The fault history and the lifetime counts | faults.json | A reboot |
| `store` | Everything that decides the brightness | NAME.2 | A daemon restart |
| `fault_store` | History, active faults and reset budget | NAME.faults.2 | A daemon restart |

NAME is the panel's name. `store` also connects the files to the panels. `saved_file` reads and
writes the first two, in the state directory, and `runtime_record` the others, in the runtime
directory.
"""
