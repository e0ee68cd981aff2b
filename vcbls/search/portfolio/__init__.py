"""The default search: episodes of many members, which share a pool of results."""
