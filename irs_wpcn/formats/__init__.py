"""The files that users bring: channel files and scenario files.

`channel_files` opens a file (`array_files`, `readers`), finds its arrays (`variables`), lists the ways to read their
shapes (`layouts`) and lets the values choose among them (`layout_inference`). May import `support` and `system`.
"""
