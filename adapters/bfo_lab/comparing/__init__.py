"""Running contenders on equal terms, the statistics, and the search for a better mix."""
