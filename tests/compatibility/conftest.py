# Frozen scripts, which pytest would run if it imported them to look for doctests.
collect_ignore_glob = ["release_*"]
