"""What is stored of each panel.

| Module | Stores | Lasts through |
|---|---|---|
| `settings_file` | The user's settings, in state.json | A boot |
| `history_file` | The faults and the lifetime counts, in faults.json | A boot |
| `snapshot_record` | All that decides the light, in NAME.2 | A restart |
| `fault_store` | The faults and the recovery's budget, in NAME.faults.2 | A restart |

`store` ties them to the panels. `saved_file` and `runtime_record` do the reading and writing.
"""
