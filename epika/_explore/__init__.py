"""The page of `epika explore`.

`server` serves the files in `static` and holds a WebSocket to each open page. `watcher` reloads the model when
its files change. `controls`, `curves` and `views` make the messages that the page shows, as plain data.
"""
