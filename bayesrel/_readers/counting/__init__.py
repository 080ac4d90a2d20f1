"""The counting rule (`rule`, `tally`), and the engines that group rows by trace for it (`local`, `spark`)."""
