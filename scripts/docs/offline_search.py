"""MkDocs hook: let the search work in a site that is opened from the disk.

Browsers refuse to start a worker from a file, but start one from text. So the theme's search
worker is handed over as text.
"""

import json

from mkdocs.structure.files import File

SCRIPT = """if (location.protocol === "file:") {
  const address = URL.createObjectURL(new Blob([%s]));
  window.Worker = class extends Worker { constructor() { super(address); } };
}
"""


def on_files(files, config):
    (worker,) = (f for f in files if "workers/search" in f.src_uri and f.src_uri.endswith(".js"))
    script = SCRIPT % json.dumps(worker.content_string)
    files.append(File.generated(config, config.extra["polyfills"][0], content=script))
