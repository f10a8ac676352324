"""The page of `epika explore`.

`server` serves the files in `static` and holds a WebSocket to each open page. `watcher` reloads the model
when its files change. `session` answers one page, with the plain data of `controls`, `curves` and `views`.
"""
